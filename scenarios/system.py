"""A scenario with its grids and series read in: what each simulator is started with."""

import numpy as np

from market.network import Network
from market.record import Profile, Record
from market.rounds import Feeder, Rules, Unit, UnitState
from scenarios.calendar import Calendar, Series, Span

TSO = "tso"
"""The TSO's name among the operators."""

RESERVED_RESOURCES = ("load", "shed_load", "surplus")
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
    available_mw: Series


class Farm(Record):
    name: str
    capacity_mw: float
    forecast_mw: Series
    actual_mw: Series | None


class WindSystem(Record):
    farms: list[Farm]
    seed: int
    std: float
    autocorrelation: float
    farm_correlation: float
    reserve_coverage: float | None


class TsoSystem(Record):
    network: Network
    setpoints_pu: dict[int, float]
    demand: Demand
    units: list[Unit]
    states: list[UnitState]
    farm_buses: dict[str, int]
    dso_buses: dict[str, int]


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
