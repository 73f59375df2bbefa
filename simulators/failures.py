"""Says which round could not be solved."""

from collections.abc import Iterator
from contextlib import contextmanager

from market.bilevel.program import InfeasibleError, SolverError
from scenarios.calendar import Calendar
from simulators.signals import Gate


class RoundError(RuntimeError):
    """A market round has no solution, or the solver found none."""


@contextmanager
def naming_the_round(gate: Gate, calendar: Calendar, operator: str) -> Iterator[None]:
    try:
        yield
    except SolverError as error:
        time = calendar.time(gate.span.start_minute)
        remedy = (
            "Check that every feeder can carry its generators' and flexible loads' min_mw "
            "within its ratings and its voltage band."
            if isinstance(error, InfeasibleError)
            else "A higher solver.node_limit may help."
        )
        raise RoundError(
            f"the {gate.market} round for {time:%Y-%m-%d %H:%M} UTC failed at '{operator}': "
            f"{error}. {remedy}"
        ) from error
