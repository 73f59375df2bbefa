"""The scenario format. docs/scenarios.md takes its tables from the descriptions here."""

import datetime
import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from scenarios.errors import suggest

FORMAT_VERSION = 1


def _known_zone(name: str) -> str:
    zones = zoneinfo.available_timezones()
    if name not in zones:
        raise ValueError(f"unknown time zone '{name}'. {suggest(name, sorted(zones))}")
    return name


def _written_date(value: Any) -> Any:
    if not isinstance(value, str | datetime.date):
        raise ValueError(f"{value} is not a date. Write it as 2026-01-15.")
    return value


def _text_or_mapping(value: Any) -> str:
    return "<text>" if isinstance(value, str) else "<mapping>"


_Name = Annotated[str, Field(min_length=1)]
_Amount = Annotated[float, Field(ge=0)]
_Size = Annotated[float, Field(gt=0)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Efficiency = Annotated[float, Field(gt=0, le=1)]
_Minutes = Literal[5, 10, 15, 20, 30, 60]


def _key(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise ValueError(f"found {value}, but this is no switch. Write a number or a name.")
        return value

    def _require_order(self, low: str, high: str) -> None:
        least, most = getattr(self, low), getattr(self, high)
        if least is not None and most is not None and least > most:
            raise ValueError(
                f"{low} ({least:g}) is above {high} ({most:g}). Lower {low} or raise {high}."
            )


class SeriesFile(Section):
    file: _Name = _key(..., "A CSV file, relative to the scenario file.")
    column: _Name = _key(..., "The header of the values.")
    time_column: _Name | None = _key(None, "The header of the times. Default: the first column.")
    base_mw: _Size | _Name | None = _key(
        None, "A number or a column. Values are divided by it, then scaled to the resource."
    )


ProfileSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[SeriesFile, Tag("<mapping>")],
    Discriminator(_text_or_mapping),
]


class GridBus(Section):
    name: _Name = _key(..., "How other keys refer to the bus.")
    load_mw: _Amount = _key(0.0, "Inflexible load at the peak.")
    load_mvar: float = _key(0.0, "Its reactive part.")


class GridLine(Section):
    from_bus: _Name = _key(..., "One end.")
    to_bus: _Name = _key(..., "The other end.")
    r_ohm: _Amount = _key(0.0, "Resistance.")
    x_ohm: _Size = _key(..., "Reactance.")
    rating_mva: _Size | None = _key(None, "Thermal limit. Default: none.")


class WrittenGrid(Section):
    voltage_kv: _Size = _key(..., "Nominal voltage of every bus.")
    buses: list[GridBus] = _key(..., "The first is the slack, or a feeder's head.", min_length=1)
    lines: list[GridLine] = _key([], "Each is named `FROM-TO`.")


GridSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[WrittenGrid, Tag("<mapping>")],
    Discriminator(_text_or_mapping),
]


class Load(Section):
    peak_mw: _Amount | None = _key(
        None, "Total at the peak. Default: the grid's own loads, or a file's values in MW."
    )
    profile: ProfileSource = _key("flat", "A bundled shape or a series file.")


class Resource(Section):
    name: _Name = _key(..., "Unique within its operator.")
    bus: _Name | None = _key(None, "A bus of its operator's grid. Optional on `single_bus`.")


class _Generator(Resource):
    max_mw: _Amount = _key(..., "Largest output.")
    min_mw: _Amount = _key(0.0, "Smallest output while running.")
    cost_per_mwh: float = _key(0.0, "c1 in the hourly cost c1·p + c2·p².")
    quadratic_cost: _Amount = _key(0.0, "c2 in the hourly cost c1·p + c2·p².")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_mw", "max_mw")
        return self


class TransmissionGenerator(_Generator):
    no_load_cost_per_h: _Amount = _key(0.0, "Cost of being on.")
    start_up_cost: _Amount = _key(0.0, "Cost of each start.")
    reserve_cost: _Amount = _key(0.0, "Per MW of reserve held for an hour, up or down.")
    ramp_mw_per_h: _Size | None = _key(None, "Fastest change while on. Default: no limit.")
    min_up_h: _Amount = _key(0.0, "Shortest time on.")
    min_down_h: _Amount = _key(0.0, "Shortest time off.")
    vm_pu: _Size | None = _key(None, "The voltage that it holds. Default: the grid's own, or 1.")
    initially_on: bool = _key(True, "Its state before the first day.")


class DistributionGenerator(_Generator):
    max_mvar: _Amount = _key(0.0, "Reactive power that it can give or take.")


class WindFarm(Resource):
    capacity_mw: _Amount = _key(..., "Installed capacity.")
    forecast: ProfileSource = _key("wind", "A bundled shape or a series file.")
    actual: ProfileSource | None = _key(None, "The outcome. Default: drawn from `wind_error`.")


class Pv(Resource):
    capacity_mw: _Amount = _key(..., "Installed capacity.")
    profile: ProfileSource = _key("solar", "A bundled shape or a series file.")
    max_mvar: _Amount = _key(0.0, "Reactive power that its inverter can give or take.")


class Storage(Resource):
    capacity_mwh: _Amount = _key(..., "Usable energy.")
    max_mw: _Amount = _key(..., "Largest charge and discharge, at the grid.")
    initial_mwh: _Amount | None = _key(None, "Level at each midnight. Default: half full.")
    charge_efficiency: _Efficiency = _key(1.0, "Share of the power drawn that is stored.")
    discharge_efficiency: _Efficiency = _key(1.0, "Share of the energy taken that is delivered.")
    holding_cost: _Amount = _key(0.0, "Per MWh kept for an hour.")
    max_mvar: _Amount = _key(0.0, "Reactive power that its inverter can give or take.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("initial_mwh", "capacity_mwh")
        return self


class FlexibleLoad(Resource):
    min_mw: _Amount = _key(0.0, "Least consumption.")
    max_mw: _Amount = _key(..., "Most consumption.")
    benefit_per_mwh: float = _key(..., "What consuming is worth, and the price of a reserve call.")
    reserve_cost: _Amount = _key(0.0, "c1 in the hourly cost c1·r + c2·r² of reserve, each way.")
    reserve_quadratic_cost: _Amount = _key(0.0, "c2 in the same.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_mw", "max_mw")
        return self


class Transformer(Section):
    rating_mva: _Size = _key(..., "Thermal limit, and the base of both percentages.")
    reactance_percent: _Size = _key(10.0, "Series reactance.")
    resistance_percent: _Amount = _key(0.4, "Series resistance.")
    boost_percent: float = _key(0.0, "How far a fixed tap raises the feeder.", ge=-20, le=20)


class Area(Section):
    grid: GridSource = _key(
        "single_bus",
        "`single_bus`, a pandapower network's name, a `.json` file, or a written grid.",
    )
    branch_ratings_mva: dict[str, _Size] = _key({}, "By branch name; replaces the grid's rating.")
    min_vm_pu: _Size | None = _key(None, "Lowest voltage. Default: the grid's own, or 0.9.")
    max_vm_pu: _Size | None = _key(None, "Highest voltage. Default: the grid's own, or 1.1.")
    load: Load = _key(Load(), "Inflexible load, spread like the grid's own loads.")
    wind_farms: list[WindFarm] = _key([], "Curtailable, and subject to forecast error.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min_vm_pu", "max_vm_pu")
        return self


class Transmission(Area):
    generators: list[TransmissionGenerator] | None = _key(
        None, "Default: the grid's own, with their limits and costs."
    )


class Dso(Area):
    name: _Name = _key(..., "Unique, and not `tso`.")
    bus: _Name | None = _key(None, "Its transmission bus. Optional on `single_bus`.")
    connection_mw: _Amount | None = _key(None, "Largest exchange either way. Default: no limit.")
    transformer: Transformer | None = _key(None, "Default: the feeder's head is the boundary.")
    boundary_vm_pu: _Size = _key(1.0, "The transmission voltage that its market assumes.")
    reactive_cost: _Amount = _key(0.01, "Hourly cost per Mvar², so that none is made needlessly.")
    generators: list[DistributionGenerator] = _key([], "Always on.")
    pv: list[Pv] = _key([], "Curtailable.")
    storage: list[Storage] = _key([], "Back at `initial_mwh` each midnight.")
    flexible_loads: list[FlexibleLoad] = _key([], "The source of a DSO's reserve.")


class Market(Section):
    price_floor: float = _key(0.0, "Lowest import price that a leading TSO may set.")
    price_cap: float = _key(100.0, "Highest import price that a leading TSO may set.")
    export_price_ratio: _Share = _key(1.0, "Export price over import price, when set or fixed.")
    reserve_price_cap: _Amount | None = _key(
        None, "Most that a leading TSO may pay for reserve. Default: `reserve_shortfall_cost`."
    )
    fixed_tariff: float | None = _key(None, "The import price under `fixed_tariff`.")
    reserve_coverage: float | None = _key(
        None, "Share of wind errors that reserve must cover. Default: no reserve.", gt=0, lt=1
    )
    value_of_lost_load: _Size = _key(1000.0, "Cost of each MWh shed.")
    reserve_shortfall_cost: _Amount = _key(100.0, "Per MW of missing reserve and hour.")
    day_ahead_minutes: _Minutes = _key(60, "Length of a day-ahead period.")
    balancing_minutes: _Minutes = _key(15, "Length of a balancing period.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("price_floor", "price_cap")
        self._require_order("price_cap", "value_of_lost_load")
        self._require_order("fixed_tariff", "value_of_lost_load")
        for key in ("price_floor", "fixed_tariff"):
            if (getattr(self, key) or 0) < 0 and self.export_price_ratio < 1:
                raise ValueError(
                    f"{key} is negative, which would pay a DSO to import and export at once. "
                    "Set export_price_ratio to 1."
                )
        if self.day_ahead_minutes % self.balancing_minutes:
            raise ValueError(
                "balancing_minutes does not divide day_ahead_minutes. Make one a multiple of the "
                "other, such as 15 and 60."
            )
        return self


class WindError(Section):
    std: _Share = _key(0.0, "Standard deviation, as a share of a farm's capacity.")
    autocorrelation: float = _key(0.9, "Correlation with the error an hour before.", ge=0, lt=1)
    farm_correlation: _Share = _key(0.5, "Correlation between any two farms' errors.")


class Solver(Section):
    gap_tolerance: float = _key(1e-3, "Largest gap and regret of an `optimal` round.", ge=1e-7)
    node_limit: int = _key(500, "Branch-and-bound nodes for each search in a round.", ge=1)
    sweep_limit: int = _key(20, "Turns for each of several leaders, in each attempt.", ge=1)


class Scenario(Section):
    format_version: Literal[1] = _key(FORMAT_VERSION, "The version of this format.")
    name: _Name = _key(..., "Shown in results, and names the default output folder.")
    description: str = _key("", "Free text.")
    start: Annotated[datetime.date, BeforeValidator(_written_date)] = _key(
        ..., "The first market day.", ge=datetime.date(1900, 1, 1), le=datetime.date(2200, 1, 1)
    )
    days: int = _key(1, "How many market days to run.", ge=1, le=3660)
    timezone: Annotated[str, AfterValidator(_known_zone)] = _key(
        "UTC", "The zone of market days, of shapes, and of file times that carry no offset."
    )
    seed: int = _key(0, "Decides the wind errors.", ge=0)
    arrangement: str = _key("tso_leader", "What `cosim run` plays unless told otherwise.")
    market: Market = _key(Market(), "Prices, penalties and period lengths.")
    solver: Solver = _key(Solver(), "When a round is solved well enough.")
    wind_error: WindError = _key(WindError(), "The forecast-error process.")
    transmission: Transmission = _key(..., "The TSO's grid and resources.")
    dsos: list[Dso] = _key([], "One entry for each DSO.")
