"""Searches for changes to a scenario with which its extremes run clean.

Each trouble suggests changes, those that an operator would try first coming first: setpoints and
commitment, then ratings, and last a wider band or less load. A change stays if it helps.
"""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from market.data.limit_names import CONNECTION, rating_name, voltage_name
from market.errors import CosimError
from market.logs import get_logger
from scenarios.loading import BuiltScenario
from scenarios.schema import operators as schema
from scenarios.system import TSO, AreaSystem, System
from simulators.ac_check.single_feeder import FeederPowerFlow
from simulators.powerflow import AreaFlow
from tso_dso_cosim.tools.extremes import (
    Moment,
    setpoints_outside_band,
    troubled_hours,
    troubled_moments,
)
from tso_dso_cosim.tools.market_problems import load_mw

Changes = dict[str, Any]
"""Values by dotted key, as `overrides` takes them."""
_Rebuild = Callable[[Changes], BuiltScenario]

_log = get_logger(__name__)
_MAX_TRIALS = 16
_MAX_DAY_TRIALS = 3
_HELPS = 0.9
"""A change must bring its operator's troubles down to this share."""
_MARGIN_PU = 0.005
_HIGHEST_SETPOINT_PU = 1.06
_RATING_MARGIN = 1.05
_SLIGHT_PU = 0.02
"""A transmission band is widened only for an excess below this."""
_LOWEST_BAND_PU = 0.85


def section_of(loaded: BuiltScenario, operator: str) -> tuple[str | int, ...]:
    """Return the key of an operator's section. The copies of a DSO share one."""
    if operator == TSO:
        return ("transmission",)
    names = [dso.name for dso in loaded.settings.dsos]
    return "dsos", names.index(max((n for n in names if operator.startswith(n)), key=len))


def dotted_section(loaded: BuiltScenario, operator: str) -> str:
    """Return that key as `overrides` takes it, with a DSO's name where that is plain."""
    if operator == TSO:
        return "transmission"
    index = int(section_of(loaded, operator)[1])
    name = loaded.settings.dsos[index].name
    return f"dsos.{name if name.isidentifier() else index}"


def find_changes(
    loaded: BuiltScenario, moments: list[Moment], hours: list[Moment], rebuild: _Rebuild
) -> tuple[Changes, list[Moment]]:
    """Return changes that mend the extremes, and the hours of the heaviest day still troubled.

    `moments` are the troubled extremes and, if there are none, `hours` the day's troubled hours.
    There are no changes if the search finds none that mend what those show.
    """
    changes = _setpoints_into_band(loaded)
    if changes:
        moments = troubled_moments(rebuild(changes).system)
    if changes or moments:
        found = _search(changes, moments, rebuild, troubled_moments, _MAX_TRIALS)
        if found is None:
            return {}, []
        changes = _without_needless(found, rebuild)
        hours = troubled_hours(rebuild(changes).system)
    found = _search(changes, hours, rebuild, _troubles, _MAX_DAY_TRIALS) if hours else changes
    return (changes, hours) if found is None else (found, [])


def _troubles(system: System) -> list[Moment]:
    return troubled_moments(system) + troubled_hours(system)


def _search(
    changes: Changes,
    moments: list[Moment],
    rebuild: _Rebuild,
    trial: Callable[[System], list[Moment]],
    max_trials: int,
) -> Changes | None:
    """Add to the changes until `trial` finds no trouble. `moments` are what it finds with them."""
    loaded = rebuild(changes)
    failed: list[Changes] = []
    for _ in range(max_trials):
        proposals = _next_proposals(loaded, moments, failed)
        if not proposals:
            break
        tried = functools.reduce(merged, proposals.values(), changes)
        _log.info("Trying %s", tried)
        before = _badness(loaded, moments)
        try:
            changed = rebuild(tried)
            left = trial(changed.system)
        except CosimError:
            failed += proposals.values()
            continue
        after = _badness(changed, left)
        if useless := [name for name in proposals if after[name] > _HELPS * before[name]]:
            failed += [proposals[name] for name in useless]
        else:
            changes = tried
            loaded = changed
            moments = left
    return None if moments else changes


def _without_needless(changes: Changes, rebuild: _Rebuild) -> Changes:
    """Drop each change that a later one has made needless at the extremes."""
    for key in list(changes)[:-1][:_MAX_TRIALS]:
        fewer = {other: value for other, value in changes.items() if other != key}
        with contextlib.suppress(CosimError):
            system = rebuild(fewer).system
            if not setpoints_outside_band(system) and not troubled_moments(system):
                changes = fewer
    return changes


def merged(changes: Changes, more: Changes) -> Changes:
    """Add changes to earlier ones. Two mappings under one key are joined."""
    joined = changes | more
    for key in changes.keys() & more.keys():
        if isinstance(changes[key], dict) and isinstance(more[key], dict):
            joined[key] = changes[key] | more[key]
    return joined


def _badness(loaded: BuiltScenario, moments: list[Moment]) -> dict[str, float]:
    badness = defaultdict[str, float](float)
    for moment in moments:
        badness[dotted_section(loaded, moment.operator)] += moment.badness
    return badness


def _next_proposals(
    loaded: BuiltScenario, moments: list[Moment], failed: list[Changes]
) -> dict[str, Changes]:
    """Return, for each troubled section, the first change that has not failed."""
    proposals = {}
    for moment in moments:
        section = dotted_section(loaded, moment.operator)
        if section not in proposals:
            suggest = _for_tso if moment.operator == TSO else _for_dso
            for keys in suggest(loaded, moment):
                proposal = {f"{section}.{key}": value for key, value in keys.items()}
                if proposal and proposal not in failed:
                    proposals[section] = proposal
                    break
    return proposals


def _setpoints_into_band(loaded: BuiltScenario) -> Changes:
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
    if some_are_off and (low_pu or lacks_mvar):
        yield {"commitment": False}
    at_units = sorted({unit.bus for unit in tso.units})
    if at_units and (low_pu or high_pu or lacks_mvar):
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
    peak_mw = section.load.peak_mw or load_mw([area.demand]).max() / getattr(section, "scale", 1)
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
