"""What the hours past midnight ask of each unit, as a cost on how it ends the planned day.

The TSO solves the day and those hours together. The day's game is then played on the day alone,
and these costs keep it from undoing what the longer solution prepared.
"""

from collections.abc import Sequence
from itertools import takewhile

from market.data.rules import Rules
from market.look_ahead.course import Period, Stage, periods_of
from market.look_ahead.ramps import end_range_mw, ramp_cost, run_up_cost
from market.resources.generators import Sequel, UnitState

_MISSING_SHARE = 0.1
"""Each MW of a unit that is needed and cannot be on counts as this share of a MW of lost load."""


def with_sequels(
    states: Sequence[UnitState], stage: Stage, day_periods: int, rules: Rules
) -> list[UnitState]:
    """Add to the units' states what follows a day, whose periods are the first of a stage."""
    periods = periods_of([stage], rules)
    last = periods[day_periods - 1]
    minutes = range(last.start_minute, last.end_minute)
    return [
        state.replace(
            sequel=_sequel(g, periods[day_periods:], rules),
            end_range_mw=end_range_mw(g, minutes, periods[day_periods - 1 :]),
            end_cost=ramp_cost(g, None, minutes, periods[day_periods - 1 :], rules),
        )
        for g, state in enumerate(states)
    ]


def _sequel(g: int, later: list[Period], rules: Rules) -> Sequel | None:
    unit = later[0].stage.tso.units[g]
    if not unit.needs_commitment:
        return None
    idle = list(takewhile(lambda period: not period.is_on(g), later))
    running = list(takewhile(lambda period: period.is_on(g), later))
    unwanted = later[len(running) :][:1]
    least_cost_per_h = unit.no_load_cost_per_h + unit.fuel_cost_per_h(unit.min_mw)
    losses_per_h = (least_cost_per_h - period.price(unit.bus) * unit.min_mw for period in unwanted)
    return Sequel(
        off_h=sum(period.hours for period in idle) if len(idle) < len(later) else None,
        on_h=sum(period.hours for period in running),
        start_cost=unit.start_up_cost + run_up_cost(g, running) if running else 0.0,
        missing_cost_per_h=_MISSING_SHARE * rules.value_of_lost_load * unit.max_mw,
        unwanted_cost_per_h=max([0.0, *losses_per_h]),
    )
