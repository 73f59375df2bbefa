"""What a round is played on. Day-ahead and balancing rounds differ only in this data.

Exchange is positive when the DSO imports. *Up* is more injection or less consumption. A bus is its
place in the network's list, and a `Profile` has one value for each period of the round.
"""

from typing import Any, Literal, Self, TypeVar

from market.data.base import Profile, Record
from market.data.network import LinearFlow, Network
from market.data.results import ReserveAward
from market.data.rules import Rules as Rules  # for users' DSOs, which take it with a `DsoRound`
from market.data.scaling import Fixed, Inverse, Proportional
from market.resources.flexible_loads import FlexibleLoad
from market.resources.generators import Commitment, LocalGenerator, Unit, UnitState
from market.resources.registry import ResourceHolder
from market.resources.renewables import Renewable
from market.resources.storage import Storage, StorageState

_T = TypeVar("_T")

Exchange = Literal["free", "import", "scheduled", "none"]
"""A rule on a DSO's exchange: any, no export, the contracted one, or none at all."""


class SecurityCut(Record):
    """An AC limit of the transmission grid, linearised: `per_mw @ net injections <= most`."""

    name: str
    """The limit that it stands for, as `market.data.limit_names` writes it."""
    period: int
    per_mw: list[float]
    most: float
    may_shed: bool
    """Whether it is worth shedding load for."""
    per_shed_mw: dict[int, float] = {}
    """By bus: what each MW of shed load adds to the left side, by the Mvar that go with it."""
    per_running_unit: dict[int, float] = {}
    """By unit: what it adds to the left side while it is on, by its reactive power."""


class LimitTightening(Record):
    """How far a feeder's linear limit is tightened to hold in AC, in the unit of its rows."""

    name: str
    period: int
    amount: float
    at_tap_end: bool = False
    """Whether it is for the rows that hold with the tap changer at the end of its range."""


class StandbyOffer(Record):
    """What a unit would give in one period, if it were started or stopped."""

    unit: int
    """Its place among the round's units."""
    period: int
    product: str = "energy"
    """`energy`, or reserve `up` or `down`."""
    mw: float
    """The most that it gives. A stop has negative energy."""
    price: float
    """Per MWh, or per MW and hour."""
    quadratic_cost: float = 0.0
    """Times the square of what is taken, per hour."""


class _Round(ResourceHolder):
    """The periods of a round, or of a look-ahead."""

    period_h: float
    """The length of each period, in hours."""
    lengths_h: Profile = []
    """In a look-ahead, whose periods are not alike: the length of each, in place of `period_h`."""

    def hours(self, t: int) -> float:
        """Return the length of period `t`, in hours."""
        return self.lengths_h[t] if self.lengths_h else self.period_h


class TsoRound(_Round):
    """The TSO's data for one round."""

    network: Network
    """The transmission grid, with any branch that has failed marked as out of service."""
    later_networks: dict[int, Network] = {}
    """The grid from each later period on in which a repair changes it."""
    load_mw: list[Profile]
    """Inflexible load with the expected losses, by bus."""
    units: list[Unit]
    """The dispatchable generators."""
    states: list[UnitState]
    """How each unit enters the round."""
    renewables: list[Renewable]
    """Wind, PV and static generators: forecast day-ahead, and as they turn out in balancing."""
    storage: list[Storage] = []
    """The stores."""
    storage_states: list[StorageState] = []
    """Where each store starts the round, and where it must end it."""
    reserve_up_mw: Profile
    """The requirement for upward reserve, which is 0 in balancing."""
    reserve_down_mw: Profile
    """The requirement for downward reserve."""
    reserve_delivery_h: float
    """A unit holds no more reserve than it can ramp in this time."""
    dso_buses: dict[str, int]
    """The transmission bus of each DSO, by name."""
    commitment: Commitment | None = None
    """Whether each unit is on in each period; `None` while that is still to be decided."""
    common_commitment: Commitment | None = None
    """The common market's commitment. An open one starts there, and leaves it for a real gain."""
    standby: list[StandbyOffer] = []
    """In the market that leading DSOs foresee: the offers of the units that could be switched."""
    bands: dict[str, list[ReserveAward]] = {}
    """In balancing: the reserve awards that may be called, by DSO."""
    corrections: list[SecurityCut] = []
    """The security cuts from the AC power flow of this round's earlier passes."""
    error_shares: dict[str, list[dict[int, float]]] = {}
    """If reserve must be deliverable: by direction and period, each bus's share of the error."""
    base_reserve_mw: dict[str, Profile] = {}
    """The part of the requirement that is for the load and not for the wind, by direction."""
    is_preview: bool = False
    """Whether this pass only finds the losses and the AC limits, so that it needs no proof."""

    @property
    def periods(self) -> range:
        """The round's periods, numbered from 0."""
        return range(len(self.reserve_up_mw))

    @property
    def has_open_commitment(self) -> bool:
        """Whether it is still to be decided when some unit is on."""
        return self.commitment is None and any(unit.needs_commitment for unit in self.units)

    @property
    def trades_one_quantity(self) -> bool:
        """Whether each DSO's whole move is one number, as in balancing."""
        return len(self.periods) == 1 and self.commitment is not None and not self.sells_reserve

    @property
    def sells_reserve(self) -> bool:
        """Whether any reserve is required, so that the TSO's own resources may hold some."""
        return any(self.reserve_up_mw) or any(self.reserve_down_mw)

    def network_in(self, t: int) -> Network:
        """Return the transmission grid as it is in period `t`."""
        return _latest(self.later_networks, t, self.network)

    def award_of(self, name: str) -> None:
        """Return no award, since the TSO redispatches its own resources freely in balancing."""


class Feeder(ResourceHolder):
    """A DSO's grid, and those of its resources that do not depend on the weather."""

    network: Network
    connection_mw: Proportional[float | None] = None
    """The largest exchange either way."""
    boundary_vm_pu: Fixed[float] = 1.0
    """The voltage that its market assumes at the transmission bus."""
    linearised: LinearFlow | None = None
    """For a meshed feeder, in place of LinDistFlow."""
    reactive_cost: Inverse[float] = 0.01
    generators: list[LocalGenerator] = []
    storage: list[Storage] = []
    flexible_loads: list[FlexibleLoad] = []


class DsoRound(_Round):
    """One DSO's data for one round. `resources()` lists those of its feeder too."""

    name: str
    """The DSO's name in the scenario."""
    feeder: Feeder
    """Its grid and its controllable resources, as outages have left them."""
    later_feeders: dict[int, Feeder] = {}
    """Its grid, without resources, from each later period on in which a repair changes it."""
    load_mw: list[Profile]
    """Inflexible load with the expected losses, by bus."""
    load_mvar: list[Profile]
    """The reactive part of that load."""
    renewables: list[Renewable]
    """Wind, PV and static generators: forecast day-ahead, and as they turn out in balancing."""
    storage_states: list[StorageState]
    """Where each of the feeder's stores starts the round, and where it must end it."""
    contracted_mw: Profile
    """The exchange that is already paid for. The round trades the difference from it."""
    sells_reserve: bool
    """Whether reserve is traded in this round."""
    bands: list[ReserveAward] = []
    """In balancing: the reserve awards for which its resources keep room."""
    margins: list[LimitTightening] = []
    """How the AC power flow of this round's earlier passes has tightened the feeder's limits."""
    planned_mw: dict[str, float] = {}
    """In balancing: each resource's injection in the day-ahead plan."""
    firm_minimums: bool = False
    """Whether a least demand that the feeder cannot carry is an error, and so is not shed."""
    permitted_mw: tuple[float, float] | None = None
    """In balancing: the range of exchange that it may leave only as a last resort, if any."""

    @property
    def periods(self) -> range:
        """The round's periods, numbered from 0."""
        return range(len(self.contracted_mw))

    @property
    def reactive_cost(self) -> float:
        """The hourly cost per Mvar² of each resource's reactive power."""
        return self.feeder.reactive_cost

    def feeder_in(self, t: int) -> Feeder:
        """Return the feeder whose grid holds in period `t`."""
        return _latest(self.later_feeders, t, self.feeder)

    def award_of(self, name: str) -> ReserveAward | None:
        """Return the reserve for which the named resource keeps room in balancing, if any."""
        return next((award for award in self.bands if award.load == name), None)

    def replace_throughout(self, **changes: Any) -> Self:
        """Return a copy with new values, for fields of the round and of its feeder alike."""
        own = {name: changes.pop(name) for name in changes.keys() & type(self).model_fields}
        return self.replace(feeder=self.feeder.replace(**changes), **own)

    def _listed(self, field: str) -> list[Any]:
        return super()._listed(field) or self.feeder.resources(field)


def _latest(changes: dict[int, _T], t: int, first: _T) -> _T:
    """Return the value of the latest change up to period `t`, or `first` if there is none."""
    periods = [period for period in changes if period <= t]
    return changes[max(periods)] if periods else first
