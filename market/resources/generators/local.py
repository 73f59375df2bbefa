"""A DSO's generators in its market."""

from collections.abc import Iterator, Mapping

from market.data.results import Dispatch
from market.resources.base import (
    Activation,
    Area,
    Changes,
    Costs,
    PowerTerm,
    ResourceModel,
    SlaterPoint,
)
from market.resources.generators.records import LocalGenerator
from market.solver.problem import values_of
from market.solver.pyomo_helpers import variables


class LocalGeneratorModel(ResourceModel[LocalGenerator, Area]):
    """A DSO's generators. With cost steps, `b.p` is the least output and `b.segment` the rest."""

    record = LocalGenerator
    field = "generators"
    levels = ("distribution",)
    rank = 10

    def build(self) -> None:
        periods = self.area.periods
        self._segments = {
            (g, k): segment
            for g, generator in enumerate(self.resources)
            if generator.cost_steps
            for k, segment in enumerate(generator.segments()[1])
        }
        self._in_period = {
            (g, t): generator.in_period(t)
            for g, generator in enumerate(self.resources)
            for t in periods
        }
        self.b.p = variables(
            {
                key: (r.min_mw, r.min_mw if r.cost_steps else r.max_mw)
                for key, r in self._in_period.items()
            }
        )
        self.b.segment = variables(
            {
                (g, k, t): (0, min(mw, self._in_period[g, t].max_mw))
                for (g, k), (mw, _) in self._segments.items()
                for t in periods
            }
        )

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for g, generator in enumerate(self.resources):
            yield PowerTerm(self.b.p[g, t], 1, generator.bus)
        for g, k in self._segments:
            yield PowerTerm(self.b.segment[g, k, t], 1, self.resources[g].bus)

    def costs(self, t: int) -> Costs:
        b = self.b
        base = sum(
            self._in_period[g, t].segments()[0]
            if r.cost_steps
            else r.polynomial_cost_per_h(b.p[g, t])
            for g, r in enumerate(self.resources)
        )
        above = sum(cost * b.segment[g, k, t] for (g, k), (_, cost) in self._segments.items())
        fuel = self.area.hours(t) * (base + above)
        return Costs(energy=fuel, generation=fuel)

    def dispatch(self) -> Iterator[Dispatch]:
        b = self.b
        for g, generator in enumerate(self.resources):
            own = [k for owner, k in self._segments if owner == g]
            outputs = (b.p[g, t] + sum(b.segment[g, k, t] for k in own) for t in self.area.periods)
            yield Dispatch(
                name=generator.name, kind="generator", bus=generator.bus, p_mw=values_of(outputs)
            )

    def slater_point(self, t: int) -> SlaterPoint:
        """Run at the least output, which costs more only where generating earns money."""
        return SlaterPoint(
            values=[(term.variable, term.variable.lb) for term in self.power_terms(t)],
            extra_cost_per_h=sum(max(0.0, -r.cost_per_mwh) * r.max_mw for r in self.resources),
        )

    @classmethod
    def after_activation(cls, area: Area, activations: Mapping[str, Activation]) -> Changes:
        generators = []
        for generator in cls.select(area):
            activation = activations[generator.name]
            mw = min(max(activation.dispatch.p_mw[0], generator.min_mw), generator.max_mw)
            if activation.direction > 0:
                generator = generator.replace(min_mw=mw)
            elif activation.direction < 0:
                generator = generator.replace(max_mw=mw)
            generators.append(generator)
        return {cls.field: generators}
