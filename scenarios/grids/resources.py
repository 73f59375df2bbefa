"""Turns the resources that come with a grid into those of a scenario."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from scenarios.errors import Key, KeyedError
from scenarios.grids.grid import GridData, GridResource
from scenarios.naming import make_unique
from scenarios.schema import operators as schema
from scenarios.system import RESERVED_RESOURCES

_A = TypeVar("_A", bound=schema.Area)
_NO_LIMIT_MW = 1e9
"""The system's builder brings this down to the size of the rest."""
_BENEFIT_STEPS = 8
_SECTIONS: dict[str, type[schema.Resource]] = {
    "wind_farms": schema.WindFarm,
    "pv": schema.Pv,
    "static_generators": schema.StaticGenerator,
    "storage": schema.Storage,
    "flexible_loads": schema.FlexibleLoad,
    "dc_lines": schema.DcLine,
}


class _Segment(NamedTuple):
    """One piece of a piecewise linear cost."""

    start_mw: float
    start_cost_per_h: float
    cost_per_mwh: float


def with_polynomial_cost(resource: GridResource, coefficients: Sequence[float]) -> GridResource:
    """Return the generator with an hourly cost that is a polynomial in MW, constant term first.

    A cost that is not linear or convex quadratic is recorded as the resource's `fault`.
    """
    padded = [*coefficients, 0, 0, 0]
    constant, linear, square, *higher = padded
    if any(higher) or square < 0:
        return replace(resource, fault="a cost that is not linear or convex quadratic")
    costs = {"no_load_cost_per_h": constant, "cost_per_mwh": linear, "quadratic_cost": square}
    return replace(resource, keys=resource.keys | costs)


def with_piecewise_cost(
    resource: GridResource, points: Sequence[tuple[float, float]]
) -> GridResource:
    """Return the generator with a piecewise linear cost through points of MW and hourly cost.

    The first and last segments extend beyond the points. A cost that is not convex is recorded as
    the resource's `fault`.
    """
    segments = [
        _Segment(start_mw, start_cost, (end_cost - start_cost) / (end_mw - start_mw))
        for (start_mw, start_cost), (end_mw, end_cost) in pairwise(points)
        if end_mw > start_mw
    ]
    slopes = [segment.cost_per_mwh for segment in segments]
    # Rounded points on a straight line may bend down a little.
    bends_down = any(
        after < before - 1e-4 * abs(before) - 1e-9 for before, after in pairwise(slopes)
    )
    unsorted = any(end_mw < start_mw for (start_mw, _), (end_mw, _) in pairwise(points))
    if not segments or bends_down or unsorted:
        return replace(resource, fault="a piecewise linear cost that is not convex")
    # Output is never negative, so segments that end at or below 0 MW do not matter.
    while len(segments) > 1 and segments[1].start_mw <= 0:
        segments.pop(0)
    first = segments[0]
    slope = first.cost_per_mwh
    costs = {
        "no_load_cost_per_h": first.start_cost_per_h - slope * first.start_mw,
        "cost_per_mwh": slope,
    }
    steps = []
    for segment in segments[1:]:
        if segment.cost_per_mwh > slope:
            slope = segment.cost_per_mwh
            steps.append({"above_mw": segment.start_mw, "cost_per_mwh": slope})
    return replace(resource, keys=resource.keys | costs | {"cost_steps": steps})


def as_flexible_loads(priced: GridResource, least_mw: float, most_mw: float) -> list[GridResource]:
    """Split a load into flexible loads that each have one benefit. The first has its minimum.

    `priced` has a generator's cost keys, for the MW that the load goes without, below `most_mw`.
    A quadratic cost becomes steps, each at its mean.
    """
    keys = priced.keys
    width_mw = most_mw - least_mw
    first = keys.get("cost_per_mwh", 0.0)
    steps = [
        (0.0, first),
        *((s["above_mw"], s["cost_per_mwh"]) for s in keys.get("cost_steps", [])),
    ]
    if square := keys.get("quadratic_cost"):
        step_mw = width_mw / _BENEFIT_STEPS
        steps = [
            (k * step_mw, first + square * (2 * k + 1) * step_mw) for k in range(_BENEFIT_STEPS)
        ]
    steps = [step for step in steps if step[0] < width_mw] or steps[:1]
    ends_mw = [*(start_mw for start_mw, _ in steps[1:]), width_mw]
    loads: list[GridResource] = []
    for (start_mw, benefit), end_mw in reversed(list(zip(steps, ends_mw, strict=True))):
        min_mw = 0.0 if loads else least_mw
        own = {"min_mw": min_mw, "max_mw": min_mw + end_mw - start_mw, "benefit_per_mwh": benefit}
        loads.append(
            GridResource(
                "flexible_loads",
                {"name": keys["name"], "bus": keys["bus"], **own},
                fault=priced.fault,
                load_mw=0.0 if loads else priced.load_mw,
            )
        )
    return loads


def dc_line(
    name: str | None,
    bus: str,
    to_bus: str,
    range_mw: tuple[float, float],
    loss_percent: float = 0.0,
    no_load_loss_mw: float = 0.0,
) -> GridResource:
    """Return a DC line between two named buses. The ends of its range of flow may be infinite."""
    min_mw, max_mw = (min(max(mw, -_NO_LIMIT_MW), _NO_LIMIT_MW) for mw in range_mw)
    keys = {"name": name or f"dc_{bus}-{to_bus}", "bus": bus, "to_bus": to_bus}
    limits = {"min_mw": min_mw, "max_mw": max_mw}
    losses = {"loss_percent": loss_percent, "no_load_loss_mw": no_load_loss_mw}
    return GridResource("dc_lines", keys | limits | losses)


def without_flexible_load(grid: GridData, area: schema.Area) -> GridData:
    """Return the grid without the load that its own flexible loads replace, if those are used."""
    load_mw = list(grid.load_mw)
    for resource in grid.resources if area.flexible_loads is None else []:
        if resource.load_mw:
            bus = grid.places[resource.keys["bus"]]
            load_mw[bus] = round(load_mw[bus] - resource.load_mw, 12)
    return replace(grid, load_mw=load_mw)


def with_own_resources(area: _A, grid: GridData, key: Key) -> tuple[_A, list[str]]:
    """Add the grid's resources of every kind that the operator's section does not list.

    Returns:
        The completed section, and notes on what was changed or left out.
    """
    is_dso = isinstance(area, schema.Dso)
    own = [r for r in grid.resources if not (is_dso and r.is_slack)]
    listed = {kind: getattr(area, kind, None) for kind in schema.RESOURCE_KEYS}
    taken = [r.name for resources in listed.values() for r in resources or ()]
    # Wind farms are named throughout the system.
    prefix = f"{area.name} " if isinstance(area, schema.Dso) else ""
    names = [(prefix if r.kind == "wind_farms" else "") + str(r.keys["name"]) for r in own]

    found: dict[str, list[schema.Resource]] = {kind: [] for kind in listed if listed[kind] is None}
    changes = Counter[str]()
    for resource, name in zip(own, make_unique(names, [*taken, *RESERVED_RESOURCES]), strict=True):
        if is_dso and resource.kind == "dc_lines":
            changes["DC lines keep the flows in the file, since a DSO's market sets none"] += 1
        elif resource.kind in found:
            named = replace(resource, keys=resource.keys | {"name": name})
            found[resource.kind].append(_to_section(named, area, key, changes))
        elif resource.load_mw:
            changes["controllable loads stay fixed, since the scenario lists flexible_loads"] += 1
        elif resource.kind != "generators" or is_dso:
            changes[f"{resource.kind} are left out, since the scenario lists that kind"] += 1
    notes = [f"{count} of its {what}." for what, count in changes.items()]
    notes += _connection_notes(area, grid)
    added = {kind: resources for kind, resources in found.items() if hasattr(area, kind)}
    return area.model_copy(update=added), notes


def _connection_notes(area: schema.Area, grid: GridData) -> list[str]:
    """Say so if a feeder's slack has a limit that its own load exceeds, and that is not kept."""
    limits_mw = [r.keys.get("max_mw", math.inf) for r in grid.resources if r.is_slack]
    if not isinstance(area, schema.Dso) or area.connection_mw is not None or not limits_mw:
        return []
    note = f"its slack's limit of {sum(limits_mw):g} MW is left out. Set `connection_mw` for one."
    return [note] if sum(limits_mw) < sum(grid.load_mw) else []


def _to_section(
    resource: GridResource, area: schema.Area, key: Key, changes: Counter[str]
) -> schema.Resource:
    """Validate a grid's resource as if the scenario listed it. `changes` counts what is altered."""

    def refusal(defect: str, remedy: str = "") -> KeyedError:
        cause = f"its resource '{resource.keys['name']}' has {defect}"
        return KeyedError(
            (*key, "grid"), f"{cause}. {remedy}List your own under `{resource.kind}`."
        )

    if resource.fault:
        raise refusal(resource.fault)
    keys = dict(resource.keys)
    section = _SECTIONS.get(resource.kind)
    if section is None:
        if "cost_per_mwh" not in keys and area.missing_cost_per_mwh is None:
            raise refusal("no cost", "Set `missing_cost_per_mwh`, or else: ")
        keys = _fit_generator_limits(keys, resource, changes)
        keys = {"cost_per_mwh": area.missing_cost_per_mwh} | keys
        section = schema.TransmissionGenerator
        if isinstance(area, schema.Dso):
            section = schema.DistributionGenerator
            keys = _to_dso_generator(keys, changes)
        elif resource.fixed_mvar is not None:
            keys |= dict.fromkeys(("min_mvar", "max_mvar"), resource.fixed_mvar)
    elif isinstance(area, schema.Dso) and "min_mvar" in keys:
        keys["max_mvar"] = max(0.0, min(keys["max_mvar"], -keys.pop("min_mvar")))
    try:
        return section.model_validate(keys)
    except ValidationError as error:
        location = error.errors()[0]["loc"]
        unusable = location[0] if location else "limits"
        raise refusal(f"no usable {unusable}") from error


def _fit_generator_limits(
    keys: dict[str, Any], resource: GridResource, changes: Counter[str]
) -> dict[str, Any]:
    """Return a generator's keys with a finite maximum, and no negative output."""
    if keys.get("max_mw", math.inf if resource.is_slack else 0) == math.inf:
        keys["max_mw"] = _NO_LIMIT_MW
        changes[f"generators have no limit, which is written as {_NO_LIMIT_MW:g} MW"] += 1
    if keys.get("min_mw", 0) < 0:
        keys |= {"min_mw": 0.0, "max_mw": max(0.0, keys.get("max_mw", 0))}
        changes["generators could also draw power; here they stop at 0"] += 1
    # A unit without active power is a synchronous condenser, there to hold the voltage.
    return {"must_run": keys.get("max_mw") == 0} | keys


def _to_dso_generator(keys: dict[str, Any], changes: Counter[str]) -> dict[str, Any]:
    """Keep the keys that a DSO's generator has, with a symmetric range of reactive power."""
    if keys.get("no_load_cost_per_h") or keys.get("start_up_cost"):
        changes["generators have fixed costs, which are left out: a DSO's are always on"] += 1
    if keys.get("availability") or keys.get("min_output"):
        changes[
            "generators have limits that change in time, which are left out: a DSO's have none"
        ] += 1
    if keys.get("ramp_mw_per_h") or keys.get("ramp_down_mw_per_h"):
        changes["generators have ramp limits, which are left out: a DSO's have none"] += 1
    mvar = min(keys.get("max_mvar", 0), -keys.get("min_mvar", 0))
    known = schema.DistributionGenerator.model_fields
    kept = {name: value for name, value in keys.items() if name in known}
    return kept | {"max_mvar": max(0.0, mvar)}
