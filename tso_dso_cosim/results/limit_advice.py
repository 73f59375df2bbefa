"""Says which limit of a grid lies behind an event, and which keys of a scenario bear on it."""

from collections.abc import Sequence

from market.data.limit_names import CONNECTION, angle_name, rating_name, voltage_name
from market.data.network import Network

_MAX_NAMED = 3


def describe_excess(network: Network, kind: str, subject: str, amount: float) -> str:
    """Say how far a `voltage_violation`, an `overload` or a `tap_limit` is off its limit."""
    if kind == "overload":
        branch = next(b for b in network.branches if rating_name(b) == subject)
        return f"{subject} is at {amount:.1f} % of its {branch.rating_mva:.4g} MVA"
    if kind == "tap_limit":
        tap = network.tap_changer
        assert tap is not None
        return (
            f"{subject} is at {amount:.3f} pu, since a range of ±{tap.range_percent:g} % does not "
            f"reach {tap.vm_pu:g}"
        )
    bus = next(bus for bus in network.buses if voltage_name(bus) == subject)
    return (
        f"the voltage at bus {bus.name} is {amount:.3f} pu, outside its band of "
        f"{bus.min_vm_pu:g} to {bus.max_vm_pu:g}"
    )


def describe_limits(network: Network, names: Sequence[str]) -> str:
    """List the first few of these limits, each with its value."""
    values = {voltage_name(b): f"{b.min_vm_pu:g} to {b.max_vm_pu:g} pu" for b in network.buses}
    values |= {rating_name(b): f"{b.rating_mva:.4g} MVA" for b in network.branches if b.rating_mva}
    named = [f"{name} ({values[name]})" if name in values else name for name in names]
    more = len(named) - _MAX_NAMED
    return ", ".join(named[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")


def remedy_for(network: Network, kind: str, names: Sequence[str], *, is_tso: bool) -> str:
    """Name what would help against an event behind these limits, in words that follow "try"."""
    if kind in REMEDIES:
        return REMEDIES[kind]
    keys = []
    if {voltage_name(bus) for bus in network.buses} & set(names):
        for_tso = "voltage_control with taps or switched_shunts, commitment: false"
        keys.append(for_tso if is_tso else "another head_vm_pu")
        keys.append("a wider band")
    ratings = {rating_name(branch) for branch in network.branches} & set(names)
    if not is_tso and "branch transformer" in ratings:
        ratings.remove("branch transformer")
        keys.append("a higher transformer.rating_mva")
    if ratings:
        keys.append("higher branch_ratings_mva")
    if {angle_name(branch) for branch in network.branches} & set(names):
        keys.append("wider angle limits in the grid's file")
    if CONNECTION in names:
        keys.append("a higher connection_mw")
    if kind == "surplus":
        return ", ".join([*keys, "curtailable: true or a lower min_mw"])
    load = "a lower load.peak_mw" if kind == "shed_load" else "another load.peak_mw"
    return f"{', '.join(keys or ['more supply, faster ramps, larger stores'])} or {load}"


REMEDIES = {
    "tap_limit": "a wider tap_range_percent",
    "reactive_shortfall": "commitment: false, a higher max_mvar or a lower load.peak_mw",
    "power_flow_diverged": "commitment: false or a lower load.peak_mw",
}
"""By kind of event that no limit lies behind: what would help, in words that follow "try"."""
