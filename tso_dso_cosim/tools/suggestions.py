"""The changes to a scenario that a troubled moment suggests, in the order of an operator's trying.

Taps, setpoints and commitment come first, then ratings, and last a wider band or less load.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from market.data.limit_names import CONNECTION, rating_name, voltage_name
from scenarios.loading import BuiltScenario
from scenarios.schema import operators as schema
from scenarios.system import TSO, AreaSystem
from simulators.ac_check.single_feeder import FeederPowerFlow
from simulators.powerflow import AreaFlow
from tso_dso_cosim.tools.extremes import (
    Moment,
    setpoints_outside_band,
)
from tso_dso_cosim.tools.market_problems import load_mw

Changes = dict[str, Any]
"""Values by dotted key, as `overrides` takes them."""

_MARGIN_PU = 0.005
_HIGHEST_SETPOINT_PU = 1.06
_TAP_RANGE_PERCENT = 10
_RATING_MARGIN = 1.05
_SLIGHT_PU = 0.02
"""A transmission band is widened only for an excess below this."""
_LOWEST_BAND_PU = 0.85


def suggestions(loaded: BuiltScenario, moment: Moment) -> Iterator[Changes]:
    """Yield changes to the section of the moment's operator, by the keys within that section."""
    suggest = _for_tso if moment.operator == TSO else _for_dso
    return filter(None, suggest(loaded, moment))


def setpoints_into_band(loaded: BuiltScenario) -> Changes:
    """Return the keys that move each setpoint outside its bus's band to the nearer end of that."""
    buses = loaded.system.tso.network.buses
    inside = {
        n: min(max(vm_pu, buses[n].min_vm_pu), buses[n].max_vm_pu)
        for n, vm_pu in setpoints_outside_band(loaded.system).items()
    }
    return {f"transmission.{key}": value for key, value in _setpoints(loaded, inside).items()}


def _setpoints(loaded: BuiltScenario, by_bus: dict[int, float]) -> Changes:
    """Return the TSO's keys that give these setpoints. A listed generator's own comes first."""
    tso = loaded.system.tso
    section = loaded.settings.transmission
    keys: Changes = {}
    for g, listed in enumerate(section.generators or []):
        if listed.vm_pu and tso.units[g].bus in by_bus:
            keys[f"generators.{g}.vm_pu"] = by_bus[tso.units[g].bus]
    given = {tso.units[g].bus for g, listed in enumerate(section.generators or []) if listed.vm_pu}
    rest = {n: vm_pu for n, vm_pu in by_bus.items() if n not in given}
    buses = {unit.bus for unit in tso.units} - given
    if rest and isinstance(section.generator_vm_pu, float):
        rest = {n: tso.setpoints_pu[n] for n in sorted(buses)} | rest
    if rest.keys() == buses and len(set(rest.values())) == 1:
        keys["generator_vm_pu"] = next(iter(rest.values()))
    elif rest:
        keys["generator_vm_pu"] = {tso.network.buses[n].name: vm for n, vm in rest.items()}
    return keys


def _for_tso(loaded: BuiltScenario, moment: Moment) -> Iterator[Changes]:
    tso = loaded.system.tso
    buses = tso.network.buses
    flow = moment.delivered.flows.get(TSO)
    low_pu, high_pu = _beyond_band_pu(moment, flow)
    lacks_mvar = bool(moment.of_kind("power_flow_diverged", "reactive_shortfall"))
    some_are_off = not all(on for (on,) in moment.delivered.tso.commitment)
    is_controlled = tso.voltage_controls is not None
    has_fixed_taps = tso.voltage_controls is not None and bool(
        {*loaded.areas[TSO][1].transformers} - {tap.branch for tap in tso.voltage_controls.taps}
    )
    if has_fixed_taps and (low_pu or high_pu):
        yield {"tap_range_percent": _TAP_RANGE_PERCENT}
    if some_are_off and (low_pu or lacks_mvar):
        yield {"commitment": False}
    at_units = sorted({unit.bus for unit in tso.units})
    if at_units and not is_controlled and (low_pu or high_pu or lacks_mvar):
        held_pu = [tso.setpoints_pu.get(n, 1.0) for n in at_units]
        top_pu = min(_HIGHEST_SETPOINT_PU, *(buses[n].max_vm_pu for n in at_units))
        wanted_pu = min(held_pu) + low_pu + _MARGIN_PU if low_pu else max(held_pu) - high_pu
        rounded_pu = (math.ceil if low_pu else math.floor)(100 * wanted_pu) / 100
        others_pu = [rounded_pu - 0.02] if high_pu and not low_pu else [top_pu, top_pu - 0.02]
        for vm_pu in (min(rounded_pu, top_pu), *(round(pu, 3) for pu in others_pu)):
            yield _setpoints(loaded, dict.fromkeys(at_units, vm_pu))
    if some_are_off and high_pu:
        yield {"commitment": False}
    yield _higher_ratings(moment, flow, moment.total("shed_load"), scale=1)
    if max(low_pu, high_pu) < _SLIGHT_PU and not moment.of_kind("reactive_shortfall"):
        yield _wider_band(loaded, moment, flow)
    for share in (0.9, 0.75, 0.5):
        yield _less_load(loaded, moment, tso, share)


def _for_dso(loaded: BuiltScenario, moment: Moment) -> Iterator[Changes]:
    dso = next(dso for dso in loaded.system.dsos if dso.name == moment.operator)
    section = loaded.areas[dso.name][0]
    assert isinstance(section, schema.Dso)
    network = moment.network
    tap = network.tap_changer
    for event in moment.of_kind("tap_limit"):
        assert tap is not None
        yield {"tap_range_percent": math.ceil(tap.range_percent + 120 * moment.excess(event) + 1)}

    # What the feeder would do if it shed nothing, below the voltage that it has.
    flow = moment.delivered.flows.get(dso.name)
    above = moment.delivered.flows.get(TSO)
    span = loaded.system.calendar.whole.replace(start_minute=moment.delivered.minute, periods=1)
    drawn_mva = dso.demand.mva(span)[:, 0]
    if flow and above and moment.total("shed_load"):
        above_pu = above.vm_pu[loaded.system.tso.dso_buses[dso.name]] or 1
        served_mva = np.add(flow.p_mw, np.multiply(1j, flow.q_mvar))
        served_mva[network.root] = 0
        shed_mva = drawn_mva * moment.total("shed_load") / (drawn_mva.real.sum() or 1)
        flow = FeederPowerFlow(dso.feeder.replace(boundary_vm_pu=above_pu)).flow(
            shed_mva - served_mva
        )
    low_pu, high_pu = _beyond_band_pu(moment, flow)
    head = network.branches[-1].to_bus if section.transformer else network.root
    if flow and (head_pu := flow.vm_pu[head]) and (low_pu or high_pu or _binds_voltage(moment)):
        band = network.buses[head]
        wanted_pu = math.ceil(100 * (head_pu + low_pu + _MARGIN_PU)) / 100
        if high_pu:
            wanted_pu = math.floor(100 * (head_pu - high_pu - _MARGIN_PU)) / 100
        keys = {"head_vm_pu": min(max(wanted_pu, band.min_vm_pu), band.max_vm_pu)}
        if section.tap_range_percent == 0:
            keys["tap_range_percent"] = schema.TAP_RANGE_PERCENT
        yield keys
    ratings = _higher_ratings(moment, flow, 0, scale=section.scale)
    if section.transformer and network.branches[-1].name in ratings.get("branch_ratings_mva", {}):
        rating_mva = ratings["branch_ratings_mva"].pop(network.branches[-1].name)
        ratings = {key: own for key, own in ratings.items() if own}
        ratings["transformer.rating_mva"] = rating_mva
    if CONNECTION in moment.binding and section.connection_mw is not None:
        lacking_mw = (moment.total("shed_load") + moment.total("surplus")) / section.scale
        ratings["connection_mw"] = _rounded_up(
            _RATING_MARGIN * (section.connection_mw + lacking_mw)
        )
    yield ratings
    shed_share = moment.total("shed_load") / (drawn_mva.real.sum() or 1)
    for share in (min(0.95, 0.98 - shed_share), 0.5):
        yield _less_load(loaded, moment, dso, share)
    yield _wider_band(loaded, moment, flow)


def _binds_voltage(moment: Moment) -> bool:
    return any(voltage_name(bus) in moment.binding for bus in moment.network.buses)


def _beyond_band_pu(moment: Moment, flow: AreaFlow | None) -> tuple[float, float]:
    """Return the most by which any voltage lies below its band, and above it."""
    pairs = (
        [(b, vm) for b, vm in zip(moment.network.buses, flow.vm_pu, strict=True) if vm]
        if flow
        else []
    )
    return (
        max([0.0, *(round(bus.min_vm_pu - vm_pu, 4) for bus, vm_pu in pairs)]),
        max([0.0, *(round(vm_pu - bus.max_vm_pu, 4) for bus, vm_pu in pairs)]),
    )


def _higher_ratings(moment: Moment, flow: AreaFlow | None, more_mw: float, scale: float) -> Changes:
    """Raise each rating that is exceeded or holds back load, to its flow and `more_mw`."""
    is_short = bool(moment.of_kind("shed_load", "surplus"))
    ratings_mva = {}
    for k, branch in enumerate(moment.network.branches):
        share = (flow.loading_percent[k] or 0) / 100 if flow else 0
        if branch.rating_mva and (
            share > 1 or (is_short and rating_name(branch) in moment.binding)
        ):
            needed_mva = max(share, 1) * branch.rating_mva + more_mw
            ratings_mva[branch.name] = _rounded_up(_RATING_MARGIN * needed_mva / scale)
    return {"branch_ratings_mva": ratings_mva} if ratings_mva else {}


def _less_load(loaded: BuiltScenario, moment: Moment, area: AreaSystem, share: float) -> Changes:
    section = loaded.areas[moment.operator][0]
    own_mw = load_mw(loaded.system, [area.demand])
    peak_mw = section.load.peak_mw or own_mw.max() / getattr(section, "scale", 1)
    return {"load.peak_mw": float(f"{share * peak_mw:.3g}")} if share * peak_mw > 0 else {}


def _wider_band(loaded: BuiltScenario, moment: Moment, flow: AreaFlow | None) -> Changes:
    """Return a band that holds all voltages, and is nowhere narrower than before."""
    low_pu, high_pu = _beyond_band_pu(moment, flow)
    buses = loaded.areas[moment.operator][1].network.buses
    vm_pu = [vm for vm in flow.vm_pu if vm] if flow else []
    keys = {}
    if low_pu:
        lowest_pu = min(min(vm_pu) - _MARGIN_PU, *(bus.min_vm_pu for bus in buses))
        keys["min_vm_pu"] = math.floor(round(100 * lowest_pu, 6)) / 100
    if high_pu:
        highest_pu = max(max(vm_pu) + _MARGIN_PU, *(bus.max_vm_pu for bus in buses))
        keys["max_vm_pu"] = math.ceil(round(100 * highest_pu, 6)) / 100
    return keys if keys.get("min_vm_pu", 1) >= _LOWEST_BAND_PU else {}


def _rounded_up(value: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
