"""The scenario format. docs/scenarios.md takes its tables from the descriptions here."""

import datetime
import re
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from scenarios.disturbances import ForecastError, LoadStep, Outage, RandomOutages, WindError
from scenarios.errors import suggest
from scenarios.keys import Amount, Name, Section, Share, Size, key

FORMAT_VERSION = 1


def known_zone(name: str) -> str:
    zones = zoneinfo.available_timezones()
    if name not in zones:
        raise ValueError(f"unknown time zone '{name}'. {suggest(name, sorted(zones))}")
    return name


def _written_date(value: Any) -> Any:
    if not isinstance(value, str | datetime.date):
        raise ValueError(f"{value} is not a date. Write it as 2026-01-15.")
    return value


def _written_time(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\d\d?:\d\d(:00)?", value):
        return value.zfill(5)
    if isinstance(value, datetime.time):
        return value
    raise ValueError(f"{value} is not a time of day. Write it as '12:00'.")


def _text_or_mapping(value: Any) -> str:
    return "<text>" if isinstance(value, str) else "<mapping>"


_Efficiency = Annotated[float, Field(gt=0, le=1)]
_Minutes = Literal[5, 10, 15, 20, 30, 60]


class SeriesFile(Section):
    file: Name = key(..., "A CSV file, relative to the scenario file.")
    column: Name = key(..., "The header of the values.")
    time_column: Name | None = key(None, "The header of the times. Default: the first column.")
    base_mw: Size | Name | None = key(
        None, "A number or a column. Values are divided by it, then scaled to the resource."
    )


ProfileSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[SeriesFile, Tag("<mapping>")],
    Discriminator(_text_or_mapping),
]


class GridBus(Section):
    name: Name = key(..., "How other keys refer to the bus.")
    load_mw: Amount = key(0.0, "Inflexible load at the peak.")
    load_mvar: float = key(0.0, "Its reactive part.")


class GridLine(Section):
    from_bus: Name = key(..., "One end.")
    to_bus: Name = key(..., "The other end.")
    r_ohm: Amount = key(0.0, "Resistance.")
    x_ohm: Size = key(..., "Reactance.")
    rating_mva: Size | None = key(None, "Thermal limit. Default: none.")


class WrittenGrid(Section):
    voltage_kv: Size = key(..., "Nominal voltage of every bus.")
    buses: list[GridBus] = key(..., "The first is the slack, or a feeder's head.", min_length=1)
    lines: list[GridLine] = key([], "Each is named `FROM-TO`.")


GridSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[WrittenGrid, Tag("<mapping>")],
    Discriminator(_text_or_mapping),
]


class Load(Section):
    peak_mw: Amount | None = key(
        None, "Total at the peak. Default: the grid's own loads, or a file's values in MW."
    )
    profile: ProfileSource = key("flat", "A bundled shape or a series file.")


class Resource(Section):
    name: Name = key(..., "Unique within its operator.")
    bus: Name | None = key(None, "A bus of its operator's grid. Optional on `single_bus`.")


class _Generator(Resource):
    max_mw: Amount = key(..., "Largest output.")
    min_mw: Amount = key(0.0, "Smallest output while running.")
    cost_per_mwh: float = key(0.0, "c1 in the hourly cost c1·p + c2·p².")
    quadratic_cost: Amount = key(0.0, "c2 in the hourly cost c1·p + c2·p².")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_mw", "max_mw")
        return self


class TransmissionGenerator(_Generator):
    no_load_cost_per_h: Amount = key(0.0, "Cost of being on.")
    start_up_cost: Amount = key(0.0, "Cost of each start.")
    reserve_cost: Amount = key(0.0, "Per MW of reserve held for an hour, up or down.")
    ramp_mw_per_h: Size | None = key(None, "Fastest change while on. Default: no limit.")
    min_up_h: Amount = key(0.0, "Shortest time on.")
    min_down_h: Amount = key(0.0, "Shortest time off.")
    vm_pu: Size | None = key(None, "The voltage that it holds. Default: the grid's own, or 1.")
    min_mvar: float | None = key(None, "Least reactive output. Default: the grid's own, or none.")
    max_mvar: float | None = key(None, "Most reactive output. Default: the grid's own, or none.")
    initially_on: bool = key(True, "Its state before the first day.")

    @model_validator(mode="after")
    def _check_reactive(self) -> Self:
        self._require_order("min_mvar", "max_mvar")
        return self


class DistributionGenerator(_Generator):
    max_mvar: Amount = key(0.0, "Reactive power that it can give or take.")


class WindFarm(Resource):
    capacity_mw: Amount = key(..., "Installed capacity.")
    forecast: ProfileSource = key("wind", "A bundled shape or a series file.")
    actual: ProfileSource | None = key(None, "The outcome. Default: drawn from `wind_error`.")


class Pv(Resource):
    capacity_mw: Amount = key(..., "Installed capacity.")
    profile: ProfileSource = key("solar", "A bundled shape or a series file.")
    max_mvar: Amount = key(0.0, "Reactive power that its inverter can give or take.")


class Storage(Resource):
    capacity_mwh: Amount = key(..., "Usable energy.")
    max_mw: Amount = key(..., "Largest charge and discharge, at the grid.")
    initial_mwh: Amount | None = key(None, "Level at each midnight. Default: half full.")
    charge_efficiency: _Efficiency = key(1.0, "Share of the power drawn that is stored.")
    discharge_efficiency: _Efficiency = key(1.0, "Share of the energy taken that is delivered.")
    holding_cost: Amount = key(0.0, "Per MWh kept for an hour.")
    max_mvar: Amount = key(0.0, "Reactive power that its inverter can give or take.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("initial_mwh", "capacity_mwh")
        return self


class FlexibleLoad(Resource):
    min_mw: Amount = key(0.0, "Least consumption.")
    max_mw: Amount = key(..., "Most consumption.")
    benefit_per_mwh: float = key(..., "What consuming is worth, and the price of a reserve call.")
    reserve_cost: Amount = key(0.0, "c1 in the hourly cost c1·r + c2·r² of reserve, each way.")
    reserve_quadratic_cost: Amount = key(0.0, "c2 in the same.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_mw", "max_mw")
        return self


class Transformer(Section):
    rating_mva: Size = key(..., "Thermal limit, and the base of both percentages.")
    reactance_percent: Size = key(10.0, "Series reactance.")
    resistance_percent: Amount = key(0.4, "Series resistance.")
    boost_percent: float = key(0.0, "How far a fixed tap raises the feeder.", ge=-20, le=20)


class Area(Section):
    grid: GridSource = key(
        "single_bus",
        "`single_bus`, a pandapower network's name, a `.json` file, or a written grid.",
    )
    branch_ratings_mva: dict[str, Size] = key({}, "By branch name; replaces the grid's rating.")
    min_vm_pu: Size | None = key(None, "Lowest voltage. Default: the grid's own, or 0.9.")
    max_vm_pu: Size | None = key(None, "Highest voltage. Default: the grid's own, or 1.1.")
    load: Load = key(Load(), "Inflexible load, spread like the grid's own loads.")
    wind_farms: list[WindFarm] = key([], "Curtailable, and subject to forecast error.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_vm_pu", "max_vm_pu")
        return self


class Transmission(Area):
    generators: list[TransmissionGenerator] | None = key(
        None, "Default: the grid's own, with their limits and costs."
    )


class Dso(Area):
    name: Name = key(..., "Unique, and not `tso`.")
    bus: Name | None = key(None, "Its transmission bus. Optional on `single_bus`.")
    connection_mw: Amount | None = key(None, "Largest exchange either way. Default: no limit.")
    transformer: Transformer | None = key(None, "Default: the feeder's head is the boundary.")
    boundary_vm_pu: Size = key(1.0, "The transmission voltage that its market assumes.")
    reactive_cost: Amount = key(0.01, "Hourly cost per Mvar², so that none is made needlessly.")
    generators: list[DistributionGenerator] = key([], "Always on.")
    pv: list[Pv] = key([], "Curtailable.")
    storage: list[Storage] = key([], "Back at `initial_mwh` each midnight.")
    flexible_loads: list[FlexibleLoad] = key([], "The source of a DSO's reserve.")


class Market(Section):
    price_floor: float = key(0.0, "Lowest import price that a leading TSO may set.")
    price_cap: float = key(100.0, "Highest import price that a leading TSO may set.")
    export_price_ratio: Share = key(1.0, "Export price over import price, when set or fixed.")
    reserve_price_cap: Amount | None = key(
        None, "Most that a leading TSO may pay for reserve. Default: `reserve_shortfall_cost`."
    )
    fixed_tariff: float | None = key(None, "The import price under `fixed_tariff`.")
    reserve_coverage: float | None = key(
        None, "Share of wind errors that reserve must cover. Default: no reserve.", gt=0, lt=1
    )
    deliverable_reserve: bool = key(
        False, "Whether transmission limits must hold at both ends of the wind band."
    )
    value_of_lost_load: Size = key(1000.0, "Cost of each MWh shed.")
    reserve_shortfall_cost: Amount = key(100.0, "Per MW of missing reserve and hour.")
    gate_closure: Annotated[datetime.time, BeforeValidator(_written_time)] = key(
        datetime.time(12), "Local time of the day-ahead round, on the day before. Default: noon."
    )
    day_ahead_minutes: _Minutes = key(60, "Length of a day-ahead period.")
    balancing_minutes: _Minutes = key(15, "Length of a balancing period.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("price_floor", "price_cap")
        self._require_order("price_cap", "value_of_lost_load")
        self._require_order("fixed_tariff", "value_of_lost_load")
        for name in ("price_floor", "fixed_tariff"):
            if (getattr(self, name) or 0) < 0 and self.export_price_ratio < 1:
                raise ValueError(
                    f"{name} is negative, which would pay a DSO to import and export at once. "
                    "Set export_price_ratio to 1."
                )
        if self.day_ahead_minutes % self.balancing_minutes:
            raise ValueError(
                "balancing_minutes does not divide day_ahead_minutes. Make one a multiple of the "
                "other, such as 15 and 60."
            )
        return self


class PowerFlow(Section):
    correction_limit: int = key(
        6,
        "How often a round may be cleared again to cure AC violations. 0 switches that off.",
        ge=0,
    )


class Solver(Section):
    gap_tolerance: float = key(1e-3, "Largest gap and regret of an `optimal` round.", ge=1e-7)
    node_limit: int = key(500, "Branch-and-bound nodes for each search in a round.", ge=1)
    sweep_limit: int = key(20, "Turns for each of several leaders, in each attempt.", ge=1)


class Scenario(Section):
    format_version: Literal[1] = key(FORMAT_VERSION, "The version of this format.")
    name: Name = key(..., "Shown in results, and names the default output folder.")
    description: str = key("", "Free text.")
    start: Annotated[datetime.date, BeforeValidator(_written_date)] = key(
        ..., "The first market day.", ge=datetime.date(1900, 1, 1), le=datetime.date(2200, 1, 1)
    )
    days: int = key(1, "How many market days to run.", ge=1, le=3660)
    timezone: Annotated[str, AfterValidator(known_zone)] = key(
        "UTC", "The zone of market days, of shapes, and of file times that carry no offset."
    )
    seed: int = key(0, "Decides forecast errors and random outages.", ge=0)
    arrangement: str = key("tso_leader", "What `cosim run` plays unless told otherwise.")
    market: Market = key(Market(), "Prices, penalties and period lengths.")
    solver: Solver = key(Solver(), "When a round is solved well enough.")
    wind_error: WindError = key(WindError(), "The forecast-error process.")
    load_error: ForecastError = key(ForecastError(), "Each operator's load has its own error.")
    pv_error: ForecastError = key(ForecastError(), "Each DSO's PV has its own error.")
    power_flow: PowerFlow = key(PowerFlow(), "How the AC power flow talks back.")
    transmission: Transmission = key(..., "The TSO's grid and resources.")
    dsos: list[Dso] = key([], "One entry for each DSO.")
    outages: list[Outage] = key([], "At set times. No market knows of one before it begins.")
    random_outages: list[RandomOutages] = key([], "Drawn from the seed.")
    load_steps: list[LoadStep] = key([], "Sudden changes of load, at set times.")
