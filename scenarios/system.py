"""A scenario with its grids and series read in: what each simulator is started with."""

import numpy as np

from market.network import Network
from market.record import Profile, Record
from market.rounds import Feeder, Rules, Unit, UnitState
from scenarios.calendar import Calendar, Series, Span

TSO = "tso"
"""The TSO's name among the operators."""

RESERVED_RESOURCES = ("load", "shed_load", "surplus", "losses", "imbalance")
"""Names that the results give to what is not a resource of the scenario."""


class Demand(Record):
    """Inflexible load: a total, and the MW and Mvar that each bus draws for each MW of it."""

    total_mw: Series
    mw_shares: list[float]
    mvar_shares: list[float]

    def over(self, span: Span) -> tuple[list[Profile], list[Profile]]:
        """MW and Mvar, by bus."""
        total_mw = self.total_mw.over(span)
        mw, mvar = (np.outer(s, total_mw).tolist() for s in (self.mw_shares, self.mvar_shares))
        return mw, mvar


class PvPlant(Record):
    name: str
    bus: int
    max_mvar: float
    capacity_mw: float
    available_mw: Series


class Farm(Record):
    name: str
    capacity_mw: float
    forecast_mw: Series
    actual_mw: Series | None


class RelativeError(Record):
    std: float = 0.0
    autocorrelation: float = 0.0


class WindSystem(Record):
    """The weather, with the forecast errors of load and PV."""

    farms: list[Farm]
    seed: int
    std: float | list[float]
    bias: float | list[float] = 0.0
    tail_degrees: float | None = None
    autocorrelation: float
    farm_correlation: float
    reserve_coverage: float | None
    operators: list[str] = []
    load_error: RelativeError = RelativeError()
    pv_error: RelativeError = RelativeError()


class Disturbance(Record):
    """An element that is out, or a load that has changed."""

    operator: str
    name: str
    branch: int | None = None
    load: tuple[int, float] | None = None
    """A bus, and the MW added there."""


class Scheduled(Record):
    what: Disturbance
    start_minute: int
    end_minute: int | None


class Recurring(Record):
    what: Disturbance
    mean_up_h: float
    mean_repair_h: float


class Timeline(Record):
    """What may go wrong, and enough of the system to tell what goes with it."""

    seed: int
    scheduled: list[Scheduled]
    recurring: list[Recurring]
    networks: dict[str, Network]
    resource_buses: dict[str, dict[str, int]]
    """By operator and resource."""
    dso_buses: dict[str, int]


class TsoSystem(Record):
    network: Network
    setpoints_pu: dict[int, float]
    demand: Demand
    units: list[Unit]
    states: list[UnitState]
    farm_buses: dict[str, int]
    dso_buses: dict[str, int]
    limits_mvar: list[tuple[float | None, float | None]]
    """By unit."""
    error_buses: dict[str, int]
    """If reserve must be deliverable: where each farm, also a DSO's, feeds this grid."""


class DsoSystem(Record):
    name: str
    feeder: Feeder
    demand: Demand
    pv: list[PvPlant]
    farm_buses: dict[str, int]
    midnight_mwh: list[float]
    """By store."""


class System(Record):
    calendar: Calendar
    rules: Rules
    wind: WindSystem
    tso: TsoSystem
    dsos: list[DsoSystem]
    timeline: Timeline
    correction_limit: int
