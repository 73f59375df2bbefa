"""Electrolysers: loads that earn a benefit, and must keep to a least share of their rating."""

from collections.abc import Iterator, Mapping
from typing import Self

from market.data.base import Profile
from market.data.results import Dispatch
from market.data.scaling import Fixed, Proportional
from market.resources.base import (
    Activation,
    Area,
    Changes,
    Costs,
    PowerTerm,
    Resource,
    ResourceModel,
)
from market.solver.pyomo_helpers import variables


class Electrolyser(Resource):
    """An electrolyser, whose least consumption changes in time."""

    max_mw: Proportional[float]
    min_share: Fixed[Profile]
    benefit_per_mwh: Fixed[float]

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        return -self.max_mw, -self.min_share[t] * self.max_mw

    def out_of_service(self) -> Self:
        return self.replace(max_mw=0.0)


class ElectrolyserModel(ResourceModel[Electrolyser, Area]):
    """What each electrolyser injects, `b.electrolysis`, which is never positive."""

    record = Electrolyser
    field = "electrolysers"

    def build(self) -> None:
        self.b.electrolysis = variables(
            {
                (e, t): plant.in_period(t).injection_range_mw(t)
                for e, plant in enumerate(self.resources)
                for t in self.area.periods
            }
        )

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for e, plant in enumerate(self.resources):
            yield PowerTerm(self.b.electrolysis[e, t], 1, plant.bus)

    def costs(self, t: int) -> Costs:
        plants = enumerate(self.resources)
        per_h = sum(plant.benefit_per_mwh * self.b.electrolysis[e, t] for e, plant in plants)
        return Costs(energy=self.area.hours(t) * per_h)

    def dispatch(self) -> Iterator[Dispatch]:
        for e, plant in enumerate(self.resources):
            p_mw = self.over_time(self.b.electrolysis, e)
            yield Dispatch(name=plant.name, kind="electrolyser", bus=plant.bus, p_mw=p_mw)

    @classmethod
    def after_activation(cls, area: Area, activations: Mapping[str, Activation]) -> Changes:
        plants = []
        for plant in cls.select(area):
            activation = activations[plant.name]
            consumed_mw = -activation.dispatch.p_mw[0]
            if activation.direction < 0:
                plant = plant.replace(min_share=[consumed_mw / plant.max_mw])
            elif activation.direction > 0 and consumed_mw > 0:
                min_mw = plant.min_share[0] * plant.max_mw
                plant = plant.replace(max_mw=consumed_mw, min_share=[min_mw / consumed_mw])
            elif activation.direction > 0:
                plant = plant.out_of_service()
            plants.append(plant)
        return {cls.field: plants}
