"""A scenario with its grids and series read in: what each simulator is started with.

A bus or a branch is its index in its operator's grid. The fields of these records, and their order,
enter a run's fingerprint.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from market.data.base import Record
from market.data.network import Network
from market.data.rules import Rules
from market.data.scaling import Fixed, Proportional
from market.data.voltage_controls import ReactivePlant, VoltageControls
from market.resources.dc_lines import DcLine
from market.resources.generators import Unit, UnitState
from market.resources.registry import ResourceHolder
from market.resources.storage import Storage
from market.rounds import Feeder
from scenarios.calendar import Calendar, Horizon, Series, Span
from scenarios.schema.simulators import Simulators

TSO = "tso"
"""The TSO's name among the operators."""

RESERVED_RESOURCES = ("load", "shed_load", "surplus", "losses", "imbalance")
"""Names that the results give to what is not a resource of the scenario."""


class LoadPart(Record):
    """The MW and Mvar that each bus draws for each unit of a series."""

    level: Proportional[Series]
    mw: Fixed[list[float]]
    mvar: Fixed[list[float]]


class Demand(Record):
    """An operator's inflexible load, as a sum of parts that each follow one series."""

    parts: list[LoadPart]

    def mva(self, span: Span | Horizon) -> NDArray[np.complex128]:
        """Return the complex load over a span, by bus and period."""
        parts_mva = [
            np.outer(np.add(part.mw, np.multiply(1j, part.mvar)), part.level.over(span))
            for part in self.parts
        ]
        return np.asarray(np.sum(parts_mva, axis=0))


class Plant(Record):
    """A PV plant or a static generator, with its available power through the run."""

    name: str
    kind: Literal["pv", "static_generator"]
    bus: int
    max_mvar: Proportional[float]
    capacity_mw: Proportional[float]
    available_mw: Proportional[Series]
    curtailable: bool = True


class Farm(Record):
    """A wind farm, with its forecast through the run."""

    name: str
    capacity_mw: Proportional[float]
    forecast_mw: Proportional[Series]
    actual_mw: Proportional[Series | None]
    """The given outcome, or `None` if it is to be drawn from the error model."""


class RelativeError(Record):
    """The forecast error of load or PV, as a first-order autoregressive process."""

    std: float = 0.0
    """The standard deviation, as a share of the forecast."""
    autocorrelation: float = 0.0
    """The correlation with the error an hour before."""


class WindSystem(Record):
    """All operators' wind farms, with the models of the forecast errors of wind, load and PV.

    The fields from `std` to `farm_correlation` are those of the scenario's `wind_error`.
    """

    farms: list[Farm]
    seed: int
    std: float | list[float]
    bias: float | list[float] = 0.0
    tail_degrees: float | None = None
    autocorrelation: float
    farm_correlation: float
    reserve_coverage: float | None
    """The share of the summed wind errors that reserve must cover. `None` asks for no reserve."""
    operators: list[str] = []
    """The names of the operators, each of which has load and PV errors of its own."""
    load_error: RelativeError = RelativeError()
    pv_error: RelativeError = RelativeError()
    base_reserve_mw: dict[str, Series] = {}
    """The reserve that is required whatever the wind, by direction (`up`, `down`)."""


class Disturbance(Record):
    """An element that is out, or a load that has changed."""

    operator: str
    name: str
    """The name of the resource or the branch, or `bus NAME` for a load step."""
    branch: int | None = None
    """The branch's index, if it is a branch that is out."""
    load: tuple[int, float] | None = None
    """For a load step: the bus, and the MW added there."""


class ScheduledEvent(Record):
    """A disturbance at a set time. Without an `end_minute`, it lasts to the end of the run."""

    what: Disturbance
    start_minute: int
    end_minute: int | None


class RecurringEvent(Record):
    """An element that fails and is repaired at random, after exponential times with these means."""

    what: Disturbance
    mean_up_h: float
    mean_repair_h: float


class Timeline(Record):
    """A run's outages and load steps, and enough of the system to tell what they cut off."""

    seed: int
    scheduled: list[ScheduledEvent]
    recurring: list[RecurringEvent]
    networks: dict[str, Network]
    """Each operator's grid, the TSO's first."""
    resource_buses: dict[str, dict[str, int]]
    """The bus of each resource, by operator and resource."""
    dso_buses: dict[str, int]
    """The transmission bus of each DSO."""
    generator_mw: dict[str, dict[str, float]] = {}
    """The most output of each dispatchable generator, by operator and name."""
    store_mw: dict[str, dict[str, float]] = {}
    """The power of each store that can hold energy, by operator and name."""
    wind_mw: dict[str, dict[str, float]] = {}
    """The capacity of each wind farm, by operator and name."""
    dc_lines: list[DcLine] = []


class AreaSystem(Record):
    """What every operator has: load, renewable plants and planned storage levels."""

    demand: Demand
    plants: list[Plant]
    farm_buses: dict[str, int]
    """The bus of each of its wind farms, whose power comes from `WindSystem`."""
    midnight_mwh: Proportional[list[list[float]]]
    """Each store's level at the start of each day, by store and day, repeated cyclically."""
    farm_max_mvar: Proportional[dict[str, float]] = {}
    """The most reactive output of each wind farm that has any."""


class TsoSystem(AreaSystem, ResourceHolder):
    """The transmission grid with its resources, and the buses at which the DSOs are connected."""

    network: Network
    setpoints_pu: dict[int, float]
    """The voltage that running generators and plants hold, by bus. Elsewhere they hold 1 pu."""
    units: list[Unit]
    states: list[UnitState]
    """The state of each unit at the start of the run."""
    storage: list[Storage]
    dso_buses: dict[str, int]
    limits_mvar: list[tuple[float | None, float | None]]
    """The lowest and the highest reactive output of each unit. `None` is no limit."""
    error_buses: dict[str, int]
    """If reserve must be deliverable: where each farm, also a DSO's, feeds this grid."""
    deliverable_reserve: bool = False
    reactive_plants: list[ReactivePlant] = []
    voltage_controls: VoltageControls | None = None
    """`None` if voltage control is off, so that the setpoints stay as they are too."""


class DsoSystem(AreaSystem):
    """One DSO: its load and plants, and its feeder with the resources that it dispatches."""

    name: str
    feeder: Feeder


class Regulation(Record):
    """The market's rules through the whole run."""

    rules: Rules
    prices: dict[str, Series] = {}
    """The series of each price that changes in time, by the name of its field in `rules`."""
    balancing_trade: Literal["free", "imbalance"] = "free"

    def over(self, span: Span | Horizon) -> Rules:
        """Return the rules for a span, with each changing price as its mean in each period."""
        prices = {name: series.over(span) for name, series in self.prices.items()}
        return self.rules.replace(**prices)


class System(Record):
    """All that a run simulates, and where its simulators run."""

    calendar: Calendar
    regulation: Regulation
    wind: WindSystem
    tso: TsoSystem
    dsos: list[DsoSystem]
    timeline: Timeline
    correction_limit: int
    """How often a round may be cleared again to remove AC violations."""
    previews: bool
    """Whether day-ahead rounds are to allow for AC losses and limits."""
    simulators: Simulators

    @property
    def rules(self) -> Rules:
        """The market's rules, without the prices that change in time. See `Regulation.over`."""
        return self.regulation.rules

    @property
    def networks(self) -> dict[str, Network]:
        """Each operator's grid at its scale, the TSO's first."""
        return {TSO: self.tso.network, **{dso.name: dso.feeder.network for dso in self.dsos}}

    @property
    def needs_previews(self) -> bool:
        """Whether previews are asked for, and some grid has a branch for them to check."""
        return self.previews and any(grid.branches for grid in self.timeline.networks.values())
