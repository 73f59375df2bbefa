"""DC lines within the transmission grid, whose flow the market sets."""

from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, Self

from market.data.base import NEGLIGIBLE_MW
from market.data.network import Network
from market.data.results import Dispatch, MarketEvent
from market.data.scaling import Fixed, Proportional
from market.resources.base import Area, Costs, OpenLimits, PowerTerm, Resource, ResourceModel
from market.solver.problem import values_of
from market.solver.pyomo_helpers import constraints, variables

KIND = "dc_line"


class DcLine(Resource):
    """A line that sends power from `bus` to `to_bus`, or back if its flow is negative."""

    to_bus: int
    max_mw: Proportional[float]
    min_mw: Proportional[float]
    loss_percent: Fixed[float] = 0.0
    """Of the power that is sent, either way."""
    no_load_loss_mw: Proportional[float] = 0.0
    """What is drawn at `to_bus` at any flow."""

    open_limits: ClassVar[OpenLimits] = {"max_mw": "either", "min_mw": "either"}

    @property
    def buses(self) -> tuple[int, ...]:
        return self.bus, self.to_bus

    def injection_range_mw(self, t: int) -> tuple[float, float]:
        """Return nothing either way, since it only moves power."""
        return 0.0, 0.0

    def out_of_service(self) -> Self:
        return self.replace(min_mw=0.0, max_mw=0.0, no_load_loss_mw=0.0)


class _Transmission(Area, Protocol):
    def network_in(self, t: int) -> Network:
        """Return the grid as it is in period `t`."""


class DcLineModel(ResourceModel[DcLine, _Transmission]):
    """What each line sends each way, `b.dc_sent`, and what it injects at each end, `b.dc_end`.

    Of flows that cost the same, the smallest is taken.
    """

    record = DcLine
    field = "dc_lines"
    levels = ("transmission",)
    rank = 60

    def build(self) -> None:
        b = self.b
        b.dc_sent = variables({})
        b.dc_end = variables({})
        b.dc_balance = constraints()
        for t in self.area.periods if self.resources else ():
            live = self.area.network_in(t).live()
            for k, whole in enumerate(self.resources):
                has_ends = all(live[bus] for bus in whole.buses)
                line = whole.in_period(t) if has_ends else whole.out_of_service()
                onward = b.dc_sent[k, 0, t]
                back = b.dc_sent[k, 1, t]
                onward.bounds = max(0.0, line.min_mw), max(0.0, line.max_mw)
                back.bounds = max(0.0, -line.max_mw), max(0.0, -line.min_mw)
                kept = 1 - line.loss_percent / 100
                b.dc_balance[k, 0, t] = b.dc_end[k, 0, t] + onward - kept * back, 0
                b.dc_balance[k, 1, t] = (
                    b.dc_end[k, 1, t] + back - kept * onward,
                    -line.no_load_loss_mw,
                )

    def power_terms(self, t: int) -> Iterator[PowerTerm]:
        for k, line in enumerate(self.resources):
            for end, bus in enumerate(line.buses):
                yield PowerTerm(self.b.dc_end[k, end, t], 1, bus)

    def costs(self, t: int) -> Costs:
        return Costs()

    def end_value(self) -> Any:
        sent_mwh = sum(self.area.hours(t) * mw for (_, _, t), mw in self.b.dc_sent.items())
        return -self.rules.tie_break * sent_mwh

    def dispatch(self) -> Iterator[Dispatch]:
        for k, line in enumerate(self.resources):
            for end, (bus, label) in enumerate(zip(line.buses, ("from", "to"), strict=True)):
                p_mw = values_of(self.b.dc_end[k, end, t] for t in self.area.periods)
                yield Dispatch(name=f"{line.name} ({label})", kind=KIND, bus=bus, p_mw=p_mw)

    def events(self) -> Iterator[MarketEvent]:
        """Report a line that wastes energy by sending it both ways at once."""
        for k, line in enumerate(self.resources):
            for t in self.area.periods:
                mw = min(self.b.dc_sent[k, end, t].value for end in (0, 1))
                if mw > NEGLIGIBLE_MW and line.loss_percent:
                    yield MarketEvent(
                        period=t, kind="sending_both_ways", subject=line.name, amount=mw
                    )
