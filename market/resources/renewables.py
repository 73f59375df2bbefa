"""Wind farms, PV and static generators: free to run, and as a rule curtailable down to zero."""

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from market.data.base import Profile
from market.data.results import Dispatch
from market.data.scaling import Proportional
from market.resources.base import (
    Activation,
    Area,
    Changes,
    Costs,
    PowerTerm,
    Resource,
    ResourceModel,
    SlaterPoint,
)
from market.solver.pyomo_helpers import variables


class Renewable(Resource):
    """A plant with the output that the weather allows it in one round."""

    kind: Literal["wind", "pv", "static_generator"]
    available_mw: Proportional[Profile]
    max_mvar: Proportional[float] = 0.0
    curtailable: bool = True

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        return 0.0 if self.curtailable else self.available_mw[t], self.available_mw[t]

    def out_of_service(self) -> Self:
        return self.replace(available_mw=[0.0] * len(self.available_mw), max_mvar=0.0)


class RenewableModel(ResourceModel[Renewable, Area]):
    """The output that is taken from each plant, `b.renewable`."""

    record = Renewable
    field = "renewables"
    rank = 20
    may_have_to_draw = False

    def build(self) -> None:
        self.may_have_to_inject = not all(plant.curtailable for plant in self.resources)
        self.b.renewable = variables(
            {
                (w, t): plant.in_period(t).injection_range_mw(t)
                for w, plant in enumerate(self.resources)
                for t in self.area.periods
            }
        )

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for w, plant in enumerate(self.resources):
            yield PowerTerm(self.b.renewable[w, t], 1, plant.bus)

    def costs(self, t: int) -> Costs:
        return Costs()

    def dispatch(self) -> Iterator[Dispatch]:
        for w, plant in enumerate(self.resources):
            yield Dispatch(
                name=plant.name,
                kind=plant.kind,
                bus=plant.bus,
                p_mw=self.over_time(self.b.renewable, w),
                available_mw=[plant.in_period(t).available_mw[t] for t in self.area.periods],
            )

    def slater_point(self, t: int) -> SlaterPoint:
        """Curtail all that can be, which is free."""
        return SlaterPoint(values=[(mw.variable, mw.variable.lb) for mw in self.power_terms(t)])

    @classmethod
    def after_activation(cls, area: Area, activations: Mapping[str, Activation]) -> Changes:
        """Keep whatever the local market has curtailed."""
        plants = [
            plant.replace(available_mw=[max(0.0, activations[plant.name].dispatch.p_mw[0])])
            for plant in cls.select(area)
        ]
        return {cls.field: plants}
