"""What every kind of resource provides: a record of its data, and its part of a market model.

The operators' models, their schedules and the scenario builder know resources only through these
two classes. Power is positive when it is injected, and *up* is more injection.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypeVar

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from market.data.base import Profile, Record
from market.data.convex import ConvexCost
from market.data.results import Dispatch, MarketEvent, ReserveAward, Schedule
from market.data.rules import Rules
from market.data.scaling import require_scaling
from market.solver.pyomo_helpers import constraints, variables

Level = Literal["transmission", "distribution"]
Changes = dict[str, Any]
"""New values for fields of a round, or of its feeder."""
OpenLimits = Mapping[str, Literal["injects", "draws", "either"]]
"""Fields that do nothing but limit a resource's power, each with the direction that it limits."""
DualBound = tuple[Any, tuple[float, float]]
"""A constraint, and a range that is proven to hold its dual."""
BusPrices = NDArray[np.float64]
"""By bus and period: a price per MWh times the period's length in hours."""


class Resource(Record):
    """The data of one resource. A subclass says how each of its real numbers scales.

    A field of type `Profile` changes in time. In a round it has a value for each period, and in a
    `System` one for each balancing period of the run.
    """

    name: str
    bus: int
    out_periods: int = 0
    """In a round during which it is repaired: the number of periods for which it is still out."""

    open_limits: ClassVar[OpenLimits] = {}
    """Where a value far beyond the rest of the system, such as 1e9, is read as no limit."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        require_scaling(cls)

    @property
    def buses(self) -> tuple[int, ...]:
        """Each bus at which it injects or draws."""
        return (self.bus,)

    @abstractmethod
    def injection_range_mw(self, t: int) -> tuple[float, float]:
        """Return the least and the most that it can inject in period `t`, while it is running."""

    @abstractmethod
    def out_of_service(self) -> Self:
        """Return it as a market sees it during an outage."""

    def sustained_range_mw(self, hours: float) -> tuple[float, float]:
        """Return the least and the most that it can inject for so many hours, in any period."""
        periods = max((len(getattr(self, name)) for name in self.profile_fields()), default=1)
        ranges_mw = [self.injection_range_mw(t) for t in range(periods)] or [(0.0, 0.0)]
        return min(low for low, _ in ranges_mw), max(high for _, high in ranges_mw)

    def in_period(self, t: int) -> Self:
        """Return it as it is in period `t`: out of service until its repair."""
        return self.out_of_service() if t < self.out_periods else self

    @property
    def call_price_per_mwh(self) -> float | None:
        """The cost of each MWh of its reserve that is called from a DSO. `None` if it sells none.

        The TSO pays this, and the DSO books it as its cost. So it must be the resource's one
        marginal cost, at any output.
        """
        return None

    @classmethod
    @functools.cache
    def profile_fields(cls) -> tuple[str, ...]:
        """Name the fields that change in time."""
        return tuple(
            name for name, field in cls.model_fields.items() if field.annotation == Profile
        )

    def map_profiles(self, change: Callable[[Profile], Profile]) -> Self:
        """Return it with each field that changes in time passed through `change`."""
        given = ((name, getattr(self, name)) for name in self.profile_fields())
        changes = {name: change(values) for name, values in given if values}
        return self.replace(**changes) if changes else self


class Area(Protocol):
    """What a `TsoRound` and a `DsoRound` have in common."""

    @property
    def period_h(self) -> float:
        """The length of each period of a round, in hours. Those of a look-ahead differ."""

    def hours(self, t: int) -> float:
        """Return the length of period `t`, in hours."""

    @property
    def periods(self) -> range:
        """The round's periods, numbered from 0."""

    @property
    def sells_reserve(self) -> bool:
        """Whether its resources may take on reserve in this round."""

    def resources(self, field: str | None = None) -> list[Any]:
        """List the resources in one field, or else all of them."""

    def award_of(self, name: str) -> ReserveAward | None:
        """Return the reserve for which a DSO's resource must keep room in balancing, if any."""


@dataclass(frozen=True)
class PowerTerm:
    """A variable in a power balance. Each unit of it injects `sign` MW at `bus`."""

    variable: Any
    sign: int
    bus: int | None
    """`None` for a feeder's shed load, which is spread like the load."""
    implied_bounds: tuple[float, float] | None = None
    """Where constraints bound the variable in place of its own bounds. A DSO's must be finite."""

    @property
    def drawn_range_mw(self) -> list[float]:
        """The least and the most power that it draws."""
        return sorted(-self.sign * end for end in self.implied_bounds or self.variable.bounds)


@dataclass(frozen=True)
class ReactiveTerm:
    """The variable for the Mvar that a resource injects, between minus and plus its upper bound."""

    variable: Any
    resource: Resource


@dataclass(frozen=True)
class ReserveTerm:
    """The variables for reserve held at a bus. Any call must keep the power within its bounds."""

    up: Any
    down: Any
    bus: int


@dataclass(frozen=True)
class Costs:
    """Money for one period, as numbers or as convex Pyomo expressions."""

    energy: Any = 0
    """What balancing can still change."""
    capacity: Any = 0
    """Commitment and reserve, which are sunk once the day-ahead round is over."""
    generation: Any = 0
    """The part of those two that is spent on generating. Gaps are shares of it."""


@dataclass(frozen=True)
class SlaterPoint:
    """What some resources could do in one period, whatever they do in the others.

    It should load the feeder as little as they can. See `market.tso_led.dual_bounds`.
    """

    values: Sequence[tuple[Any, float]] = ()
    """Variables, each with its value there."""
    unchanged: Sequence[Any] = ()
    """Variables that keep their optimal value, which may be anywhere within their bounds."""
    extra_cost_per_h: float = 0.0
    """The most by which going there raises their cost, with any reserve payments forgone."""


@dataclass(frozen=True)
class Activation:
    """What a DSO's local balancing market has done with one resource."""

    dispatch: Dispatch
    direction: int
    """1 if it now injects more than was planned day-ahead, -1 if less, and otherwise 0."""
    reversal_price: float
    """The price per MWh at which a store takes it back all the same, so that no load is shed."""


def add_convex_cost(
    b: pyo.Block, key: tuple[Any, ...], quantity: Any, cost: ConvexCost, ends: tuple[float, float]
) -> Any:
    """Keep `quantity` between its `ends`, and return a linear expression for its cost.

    Each step away from the anchor is a variable in `b.step`, under `key` and a number.
    """
    if not hasattr(b, "step"):
        b.step = variables({})
        b.stepped = constraints()
    low, high = ends
    anchor = min(max(cost.anchor, low), high)
    steps = [(-1, *step) for step in cost.steps(low, anchor)]
    steps += [(1, *step) for step in cost.steps(anchor, high)]
    moves = []
    costs = []
    for k, (direction, width, slope) in enumerate(steps):
        step = b.step[*key, k]
        step.bounds = 0, width
        moves.append(direction * step)
        costs.append(direction * slope * step)
    b.stepped[key] = quantity - pyo.quicksum(moves), anchor
    return pyo.quicksum(costs)


_R = TypeVar("_R", bound=Resource)
_A = TypeVar("_A", bound=Area)


class ResourceModel(ABC, Generic[_R, _A]):
    """All of one operator's resources of one kind, in that operator's Pyomo block `b`.

    A subclass in any module of `market.resources` is found without being listed anywhere.
    """

    record: ClassVar[type[Resource]]
    field: ClassVar[str]
    """The name under which a scenario, a system and a round list these records."""
    levels: ClassVar[tuple[Level, ...]] = ("transmission", "distribution")
    rank: ClassVar[int] = 100
    """Lower ranks enter a model first. The order decides which of two equal optima is found."""
    may_have_to_draw: ClassVar[bool] = True
    """Whether the TSO's market needs a deficit variable at such a bus, to stay feasible."""
    may_have_to_inject: bool = True
    """Whether it needs a surplus variable there."""

    def __init__(self, b: pyo.Block, area: _A, rules: Rules) -> None:
        self.b = b
        self.area = area
        self.rules = rules
        self.resources: list[_R] = self.select(area)
        self.build()

    @classmethod
    def select(cls, area: _A) -> list[_R]:
        """List the operator's resources of this kind."""
        return area.resources(cls.field)

    @abstractmethod
    def build(self) -> None:
        """Add variables and linear constraints to `b`, under names that no other kind uses.

        Those of a DSO must be continuous, since a follower must be convex.
        """

    @abstractmethod
    def power_terms(self, t: int) -> Iterable[PowerTerm]:
        """Give the variables that enter the active power balance of period `t`."""

    def reactive_terms(self, t: int) -> Iterable[ReactiveTerm]:
        """Give the variables for reactive power in period `t`."""
        return ()

    def reserve_terms(self, t: int) -> Iterable[ReserveTerm]:
        """Give the variables for the reserve that is held in period `t`."""
        return ()

    def max_reserve_mw(self) -> float:
        """Bound the reserve that a DSO can sell from them in any period, in either direction."""
        if any(self.reserve_terms(0)):
            raise NotImplementedError(f"{type(self).__name__} holds reserve, and must bound it")
        return 0.0

    @abstractmethod
    def costs(self, t: int) -> Costs:
        """Give the costs of period `t`."""

    def end_value(self) -> Any:
        """Give the value of what is left when the round ends, such as stored energy."""
        return 0

    @abstractmethod
    def dispatch(self) -> Iterable[Dispatch]:
        """Read each resource's schedule from the solved block.

        The entries' `kind` must be one that no other model uses, since schedules are searched by
        it. A resource that holds reserve fills in `reserve_up_mw` and `reserve_down_mw`.
        """

    def events(self) -> Iterable[MarketEvent]:
        """Report whatever a user must get to see in the solved block."""
        return ()

    def slater_point(self, t: int) -> SlaterPoint | None:
        """Give a point for each of their variables in a feeder's limits, or `None`.

        With `None`, no bound on those limits' duals is claimed. A leading TSO's search is then
        still right, but slower.
        """
        return None

    def dual_bounds(self, lowest: BusPrices, highest: BusPrices) -> Iterable[DualBound]:
        """Give proven ranges for their own constraints' duals, from the range of local prices."""
        return ()

    def obligations(self, per_mw: NDArray[np.float64], t: int) -> Iterator[str]:
        """Name what forces them against a limit that has these weights on the power drawn."""
        for resource in self.resources:
            least_mw, most_mw = resource.in_period(t).injection_range_mw(t)
            weight = per_mw[resource.bus]
            if (least_mw > 0 and weight < 0) or (most_mw < 0 and weight > 0):
                yield f"{resource.name}'s min_mw"

    @classmethod
    def single_period(cls, area: _A, plan: Schedule, t: int) -> Changes:
        """Cut them down to period `t` of a day-ahead plan, free to move as far as they can."""
        return {cls.field: [r.map_profiles(lambda values: [values[t]]) for r in cls.select(area)]}

    @classmethod
    def after_activation(cls, area: _A, activations: Mapping[str, Activation]) -> Changes:
        """Make a DSO's local activations firm: a resource may go further, but not back.

        Every kind that a DSO can have needs this, for the arrangement `multi_level`.
        """
        raise NotImplementedError(f"{cls.__name__} does not say what a local market leaves to bid")

    def over_time(self, variable: pyo.Var, index: int, sign: int = 1) -> Profile:
        """Read the values of `variable[index, t]` for all periods."""
        return [sign * variable[index, t].value + 0.0 for t in self.area.periods]
