"""Brings a limit that stands for "no limit", such as a `max_mw` of 1e9, down to the system's size.

Beside such a number, a unit that is off to within the solver's tolerance could serve the whole
load. Nobody can inject more than all others can draw, or draw more than they can inject. So a
ceiling well above that changes no dispatch and no price.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from market.resources.base import Resource
from market.resources.registry import resource_kinds
from market.rounds import Feeder
from scenarios.system import TSO, AreaSystem, DsoSystem, Farm, TsoSystem

_HEADROOM = 10
"""The ceiling, as a multiple of what can be needed. It covers losses, reserve and errors."""
_OVERSIZE = 10
"""A limit stays as written up to this multiple of the ceiling."""
_PLAUSIBLE_MW = 1e4
"""It also stays up to this size."""
_IMPLAUSIBLE_MW = 1e6
"""No plant is as large as this."""

_Holder = TypeVar("_Holder", TsoSystem, Feeder)


def within_need(
    tso: TsoSystem,
    dsos: list[DsoSystem],
    farms: list[Farm],
    *,
    load_steps_mw: float,
    period_h: float,
    note: Callable[[str, str], None],
) -> tuple[TsoSystem, list[DsoSystem]]:
    """Return the operators with their oversized limits lowered, and `note` each by operator."""
    areas: list[AreaSystem] = [tso, *dsos]
    resources = [*tso.resources(), *(r for dso in dsos for r in dso.feeder.resources())]
    fixed_mw = load_steps_mw + sum(map(_peak_mva, areas)) + sum(f.capacity_mw for f in farms)
    ranges_mw = np.reshape([r.sustained_range_mw(period_h) for r in resources], (-1, 2))
    fixed_mw += ranges_mw[:, 0].clip(min=0).sum() - ranges_mw[:, 1].clip(max=0).sum()
    draws_mw = -ranges_mw[:, 0].clip(max=0)
    plants_mw = [plant.capacity_mw for area in areas for plant in area.plants]
    supplies_mw = np.concatenate([ranges_mw[:, 1].clip(min=0), plants_mw])

    draw_ceiling_mw = _ceiling_mw(fixed_mw + supplies_mw.sum())
    if min(draws_mw.max(initial=0), supplies_mw.max(initial=0)) >= _IMPLAUSIBLE_MW:
        # Neither side limits the other, so the rest of the system must give the scale.
        limits_mw = np.concatenate([draws_mw, supplies_mw])
        rest_mw = fixed_mw + limits_mw[limits_mw < _IMPLAUSIBLE_MW].sum()
        draw_ceiling_mw = max(_PLAUSIBLE_MW, _ceiling_mw(rest_mw))
    drawn_mw = sum(_lowered(mw, draw_ceiling_mw) for mw in draws_mw.tolist())
    ceiling_mw = _ceiling_mw(fixed_mw + drawn_mw)
    ceilings_mw = {"injects": ceiling_mw, "draws": draw_ceiling_mw}
    # A store counts on both sides, so each ceiling lies above all that it could move.
    ceilings_mw["either"] = min(ceiling_mw, draw_ceiling_mw)

    def lowered(operator: str, resource: Resource) -> Resource:
        changes = {}
        for field, direction in resource.open_limits.items():
            written = getattr(resource, field)
            limit = math.copysign(_lowered(abs(written), ceilings_mw[direction]), written)
            if limit != written:
                changes[field] = limit
                taken = f"{field} of {written:g} is read as no limit, and held to {limit:g}"
                note(operator, f"{resource.name}'s {taken}, far beyond the rest of the system.")
        return resource.replace(**changes) if changes else resource

    def holder(operator: str, own: _Holder) -> _Holder:
        fields = _resource_fields(own)
        return own.replace(**{f: [lowered(operator, r) for r in getattr(own, f)] for f in fields})

    return holder(TSO, tso), [dso.replace(feeder=holder(dso.name, dso.feeder)) for dso in dsos]


def _resource_fields(holder: TsoSystem | Feeder) -> Iterator[str]:
    for kind in resource_kinds("distribution" if isinstance(holder, Feeder) else "transmission"):
        if getattr(holder, kind.field, None):
            yield kind.field


def _peak_mva(area: AreaSystem) -> float:
    """Bound the sum of the sizes of an operator's inflexible loads, at any time."""
    return sum(
        _largest(part.level.values) * float(np.hypot(part.mw, part.mvar).sum())
        for part in area.demand.parts
    )


def _largest(values: Sequence[float]) -> float:
    return float(np.abs(values).max(initial=0))


def _ceiling_mw(needed_mw: float) -> float:
    """Return a round number with ample room above what is needed."""
    return float(f"{_HEADROOM * max(1.0, needed_mw):.2g}")


def _lowered(limit_mw: float, ceiling_mw: float) -> float:
    return ceiling_mw if limit_mw > max(_PLAUSIBLE_MW, _OVERSIZE * ceiling_mw) else limit_mw
