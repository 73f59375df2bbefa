"""The result tables. docs/results.md takes its tables from the descriptions here."""

from dataclasses import dataclass

import pyarrow as pa

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Table:
    row: str
    columns: dict[str, tuple[pa.DataType, str]]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, kind) for name, (kind, _) in self.columns.items()])


def _number(meaning: str) -> tuple[pa.DataType, str]:
    return pa.float64(), meaning


def _text(meaning: str) -> tuple[pa.DataType, str]:
    return pa.string(), meaning


_TIME = {
    "time": (pa.timestamp("us", tz="UTC"), "Start of the delivery period, in UTC."),
    "minutes": (pa.int64(), "Its length. An outage, repair or load step splits a period."),
}
_MARKET = {**_TIME, "market": _text("`day_ahead` or `balancing`.")}
_OPERATOR = {"operator": _text("`tso`, or a DSO's name.")}
_BUS = {"bus": _text("As the grid names it.")}

TABLES = {
    "rounds": Table(
        "round",
        {
            **_MARKET,
            "status": _text("`optimal`, or what kept the round from it."),
            "gap": _number("A leader's cost above its proven bound; the largest."),
            "regret": _number("The most that a follower could gain by answering differently."),
            "leader_regret": _number("The most that one of several leaders gains by moving alone."),
            "generation_cost": _number("What those three are shares of, if it is at least 1."),
            "social_cost": _number("The sum of the round's `resource_cost` in `settlement`."),
            "passes": (pa.int64(), "How often it was cleared. The last pass counts."),
            "solve_seconds": _number("Wall-clock time. Nothing else differs between equal runs."),
        },
    ),
    "passes": Table(
        "pass of a round",
        {
            **_MARKET,
            "number": (pa.int64(), "From 1."),
            "preview": (
                pa.bool_(),
                "Whether it is a common market that opens a day-ahead round.",
            ),
            "social_cost": _number("As in `rounds`, but for the losses that were not bought."),
            "overload_percent": _number("The most by which AC loading exceeds 100 %."),
            "voltage_excess_pu": _number("The most by which an AC voltage leaves its band."),
            "diverged_periods": (pa.int64(), "How many of its periods have no AC solution."),
        },
    ),
    "exchange": Table(
        "period, market and DSO",
        {
            **_MARKET,
            "dso": _text("Its name."),
            "exchange_mw": _number(
                "The DSO's whole import, after reserve calls and before `imbalance`."
            ),
            "traded_mw": _number("What this round added to the contracted import."),
            "called_mw": _number("Reserve that the TSO called. Up is positive."),
            "price": _number("Per MWh of `traded_mw`, in its direction."),
            "reserve_up_mw": _number("Sold day-ahead. Balancing rows repeat it."),
            "reserve_down_mw": _number("The same, downward."),
            "reserve_up_price": _number("Per MW and hour; day-ahead only."),
            "reserve_down_price": _number("The same, downward."),
            "price_bound": _text("`cap` or `floor`, where a leading TSO trades at one."),
        },
    ),
    "settlement": Table(
        "period, market and operator",
        {
            **_MARKET,
            **_OPERATOR,
            "resource_cost": _number("Its own costs, less its flexible loads' benefit."),
            "payments": _number("Paid to other operators; negative if received."),
            "total_cost": _number("Their sum. Balancing rows hold changes, so all rows add up."),
        },
    ),
    "dispatch": Table(
        "period, market and resource",
        {
            **_MARKET,
            **_OPERATOR,
            "resource": _text(
                "Its name, or `load`, `shed_load`, `surplus`, `losses` or `imbalance`."
            ),
            "kind": _text(
                "`generator`, `wind`, `pv`, `static_generator`, `storage`, `flexible_load`, or "
                "as `resource`."
            ),
            "p_mw": _number("Injection. Consumption is negative."),
            "q_mvar": _number("Reactive injection, from a DSO's market or from the power flow."),
            "reserve_up_mw": _number("Held: day-ahead, and by flexible loads also in balancing."),
            "reserve_down_mw": _number("The same, downward."),
            "on": (pa.bool_(), "Whether a transmission generator is committed."),
            "stored_mwh": _number("A store's level at the period's end."),
        },
    ),
    "prices": Table(
        "period, market and bus",
        {
            **_MARKET,
            **_OPERATOR,
            **_BUS,
            "price": _number("The cost of one more MWh there, in that operator's own market."),
        },
    ),
    "reserve": Table(
        "day-ahead period and direction",
        {
            **_TIME,
            "direction": _text("`up` or `down`."),
            "required_mw": _number("The quantile of the summed wind error."),
            "price": _number("The cost to the TSO's own market of one more MW for an hour."),
        },
    ),
    "wind": Table(
        "balancing period and farm",
        {
            **_TIME,
            "farm": _text("Its name."),
            "forecast_mw": _number("The day-ahead forecast for this period."),
            "available_mw": _number("The outcome; 0 while the farm is out."),
            "curtailed_mw": _number("The part of it that was not taken."),
        },
    ),
    "buses": Table(
        "power flow and bus",
        {
            **_TIME,
            **_OPERATOR,
            **_BUS,
            "vm_pu": _number("Voltage magnitude; empty at a dead bus."),
            "va_degree": _number("Voltage angle."),
            "p_mw": _number("Net injection into that operator's grid, from the other level too."),
            "q_mvar": _number("Its reactive part."),
        },
    ),
    "branches": Table(
        "power flow and branch",
        {
            **_TIME,
            **_OPERATOR,
            "branch": _text("As the grid names it, or `FROM-TO`."),
            "loading_percent": _number("Current, as a share of the rating; empty if unrated."),
            "loss_mw": _number("Active loss."),
        },
    ),
    "events": Table(
        "event",
        {
            "time": (_TIME["time"][0], "When a gate closed; otherwise the period concerned."),
            "kind": _text("One of the kinds under Events."),
            "subject": _text("What it happened to."),
            "market": _MARKET["market"],
            **_OPERATOR,
            "amount": _number("Its size, in the unit of its kind."),
        },
    ),
}
