"""The warnings on a run's events, each with the limit behind it and a remedy where it has one."""

from collections.abc import Mapping

import pandas as pd

from market.data.network import Network
from scenarios.system import TSO
from tso_dso_cosim.results.limit_advice import (
    REMEDIES,
    describe_excess,
    describe_limits,
    remedy_for,
)

TROUBLES = {
    "shed_load": "load was shed",
    "unserved": "load was cut off from the grid",
    "forced_exchange": "a DSO could not keep to its rule on the exchange",
    "emergency_call": "the TSO called a DSO's store, to shed no load or leave no power over",
    "replanning_limit": "a re-planning stopped short of the gap tolerance",
    "penalty_price": "a penalty, and no real cost, set a price",
    "surplus": "power could not be absorbed",
    "reserve_shortfall": "reserve fell short",
    "charging_while_discharging": "a store charged and discharged at once",
    "ramp_overridden": "a unit's availability or minimum output moved it faster than its ramp",
    "sending_both_ways": "a DC line sent power both ways at once",
    "power_flow_diverged": "the AC power flow diverged",
    "reactive_shortfall": "the running generators lack the reactive power for an AC solution",
    "tap_limit": "a tap changer reached the end of its range",
    "overload": "the AC power flow overloads a branch",
    "voltage_violation": "the AC power flow leaves a voltage band",
}
"""The kinds of event that are worth a warning."""
_EXCESSES = ("overload", "voltage_violation", "tap_limit")


def event_warnings(events: pd.DataFrame, networks: Mapping[str, Network]) -> list[str]:
    """Write a sentence for each kind of trouble in each market. `networks` is by operator."""
    warnings = []
    for (kind, market), rows in events[events.kind.isin(TROUBLES)].groupby(["kind", "market"]):
        first = rows.loc[rows.time.idxmin()]
        count = rows.time.nunique()
        periods = "periods" if count > 1 else "period"
        warning = (
            f"{TROUBLES[kind]} in {count} {market} {periods}, first at "
            f"{first.time:%Y-%m-%d %H:%M} UTC ({_owner(first.operator)}, {first.subject})"
        )
        if kind == "voltage_violation":
            warning += _without_cure(events[events.market == market])
        if first.operator in networks and kind in _EXCESSES:
            warning += _worst_excess(kind, rows, networks)
        elif first.operator in networks and kind in ("shed_load", "surplus"):
            warning += _binding_limits(first, events, networks)
        elif kind in REMEDIES:
            warning += f"; try {REMEDIES[kind]}"
        warnings.append(warning)
    return warnings


def _without_cure(events: pd.DataFrame) -> str:
    count = events[events.kind == "no_voltage_cure"].time.nunique()
    return f"; in {count} of them the TSO found no cure that was worth its cost" if count else ""


def _owner(operator: str) -> str:
    return "the TSO" if operator == TSO else operator


def _worst_excess(kind: str, rows: pd.DataFrame, networks: Mapping[str, Network]) -> str:
    """Name the highest loading, or the voltage that is furthest from 1 pu."""
    worst = rows.loc[(rows.amount - 1).abs().idxmax()]
    network = networks[worst.operator]
    excess = describe_excess(network, kind, worst.subject, worst.amount)
    remedy = remedy_for(network, kind, [worst.subject], is_tso=worst.operator == TSO)
    return f"; at worst {excess}; for {_owner(worst.operator)}, try {remedy}"


def _binding_limits(first: pd.Series, events: pd.DataFrame, networks: Mapping[str, Network]) -> str:
    """Name the limits that bind where load is first shed, or power is left over.

    They are the operator's own, or else the TSO's.
    """
    is_then = (events.time == first.time) & (events.market == first.market)
    binding = events[is_then & (events.kind == "limit_binds")]
    for operator in (first.operator, TSO):
        names = list(binding[binding.operator == operator].subject.unique())
        remedy = remedy_for(networks[operator], first.kind, names, is_tso=operator == TSO)
        if names:
            whose = "" if operator == first.operator else "the TSO's "
            return f", held by {whose}{describe_limits(networks[operator], names)}; try {remedy}"
    return f", where no limit of a grid binds; try {remedy}"
