"""The reactive power of a DSO's resources: any of them that has a `max_mvar` gives it.

The TSO's market is a DC power flow, so at that level the AC power flow decides reactive power.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

from market.data.results import Dispatch, Schedule
from market.resources.base import (
    Activation,
    Area,
    Changes,
    Costs,
    PowerTerm,
    ReactiveTerm,
    ResourceModel,
    SlaterPoint,
)
from market.solver.pyomo_helpers import variables


class _Distribution(Area, Protocol):
    """What reactive power reads from a `DsoRound`."""

    @property
    def reactive_cost(self) -> float:
        """The hourly cost per Mvar²."""


class ReactivePowerModel(ResourceModel[Any, _Distribution]):
    """The Mvar that each such resource injects, `b.q`. It has no records of its own."""

    field = ""
    levels = ("distribution",)
    rank = 25

    @classmethod
    def select(cls, area: _Distribution) -> list[Any]:
        return [resource for resource in area.resources() if getattr(resource, "max_mvar", 0)]

    def build(self) -> None:
        self.b.q = variables(
            {
                (i, t): (-resource.in_period(t).max_mvar, resource.in_period(t).max_mvar)
                for i, resource in enumerate(self.resources)
                for t in self.area.periods
            }
        )

    def power_terms(self, t: int) -> Iterable[PowerTerm]:
        return ()

    def reactive_terms(self, t: int) -> Iterator[ReactiveTerm]:
        for i, resource in enumerate(self.resources):
            yield ReactiveTerm(self.b.q[i, t], resource)

    def costs(self, t: int) -> Costs:
        per_h = sum(self.area.reactive_cost * term.variable**2 for term in self.reactive_terms(t))
        return Costs(energy=self.area.hours(t) * per_h)

    def dispatch(self) -> Iterable[Dispatch]:
        """Add no entry: each resource's own gets its Mvar from `reactive_terms`."""
        return ()

    def slater_point(self, t: int) -> SlaterPoint:
        """Give no reactive power, which is cheapest."""
        return SlaterPoint(values=[(term.variable, 0.0) for term in self.reactive_terms(t)])

    def obligations(self, per_mw: Any, t: int) -> Iterator[str]:
        yield from ()

    @classmethod
    def single_period(cls, area: _Distribution, plan: Schedule, t: int) -> Changes:
        return {}

    @classmethod
    def after_activation(
        cls, area: _Distribution, activations: Mapping[str, Activation]
    ) -> Changes:
        return {}
