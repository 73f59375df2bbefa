"""The scenario format. docs/scenarios.md takes its tables from the descriptions here."""

import datetime
import re
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema, model_validator

from scenarios import limits
from scenarios.errors import Key
from scenarios.schema.operators import RESOURCE_KEYS, Area, Dso, Transmission
from scenarios.schema.section import (
    Amount,
    Name,
    Section,
    Share,
    Size,
    key,
    may_be_left_empty,
    require_known_zone,
    written_date,
)
from scenarios.schema.series import Price, Requirement
from scenarios.schema.simulators import Simulators
from scenarios.schema.storage_siting import StorageSiting
from scenarios.schema.uncertainty import ForecastError, LoadStep, Outage, RandomOutages, WindError

FORMAT_VERSION = 1
WARM_UP_DAYS = 2
_MAX_CURRENCY_LENGTH = 40
_MAX_LISTED_DSOS = 100 * limits.DSOS
"""The most that are written out, before `dso_count` cuts them short and they are counted."""


def _written_time(value: Any) -> Any:
    """Accept a time of day in whole minutes, and pad an hour of one digit for pydantic."""
    if isinstance(value, str) and re.fullmatch(r"\d\d?:\d\d(:00)?", value):
        return value.zfill(5)
    if isinstance(value, datetime.time):
        return value
    raise ValueError(f"{value} is not a time of day. Write it as '12:00'.")


def _written_currency(name: str) -> str:
    """Accept a short line of text, which cannot steer a terminal."""
    name = name.strip()
    if len(name) > _MAX_CURRENCY_LENGTH or not name.isprintable():
        cause = f"it is not one line of up to {_MAX_CURRENCY_LENGTH} printable characters"
        raise ValueError(f"{cause}. Write a code or a sign, such as EUR.")
    return name


_Minutes = Literal[5, 10, 15, 20, 30, 60]


# The market's rules: price limits, reserve, penalties and timing.
class Market(Section):
    price_floor: Price = key(0.0, "Lowest import price that a leading TSO may set, or a file.")
    price_cap: Price = key(100.0, "Highest import price that a leading TSO may set, or a file.")
    export_price_ratio: Share = key(1.0, "Export price over import price, when set or fixed.")
    reserve_price_cap: Amount | None = key(
        None, "Most that a leading TSO may pay for reserve. Default: `reserve_shortfall_cost`."
    )
    fixed_tariff: Price | None = key(None, "The import price under `fixed_tariff`, or a file.")
    reserve_coverage: float | None = key(
        None, "Share of wind errors that reserve must cover. Default: none.", gt=0, lt=1
    )
    reserve_up_mw: Requirement | None = key(
        None, "Upward reserve on top of that, or a file. Default: the grid's own, or none."
    )
    reserve_down_mw: Requirement | None = key(None, "The same downward.")
    deliverable_reserve: bool = key(
        False, "Whether transmission limits must hold when all reserve is called."
    )
    value_of_lost_load: Size = key(1000.0, "Cost of each MWh shed.")
    reserve_shortfall_cost: Amount = key(100.0, "Per MW of missing reserve and hour.")
    gate_closure: Annotated[
        datetime.time, BeforeValidator(_written_time), WithJsonSchema({"type": "string"})
    ] = key(
        datetime.time(12), "Local time of the day-ahead round, on the day before. Default: noon."
    )
    look_ahead_hours: int = key(
        0,
        "How far a day-ahead round [looks past midnight](operation.md#past-midnight).",
        ge=0,
        le=48,
    )
    day_ahead_minutes: _Minutes = key(60, "Length of a day-ahead period.")
    balancing_minutes: _Minutes = key(15, "Length of a balancing period.")
    balancing_trade: Literal["free", "imbalance"] = key(
        "free", "What a DSO may trade [in balancing](operation.md#trading-twice)."
    )

    def _check(self) -> None:
        self._require_order("price_floor", "price_cap")
        self._require_order("price_cap", "value_of_lost_load")
        self._require_order("fixed_tariff", "value_of_lost_load")
        for name in ("price_floor", "fixed_tariff"):
            price = getattr(self, name)
            if isinstance(price, float) and price < 0 and self.export_price_ratio < 1:
                raise ValueError(
                    f"{name} is negative, which would pay a DSO to import and export at once. "
                    "Set export_price_ratio to 1."
                )
        if self.day_ahead_minutes % self.balancing_minutes:
            raise ValueError(
                "balancing_minutes does not divide day_ahead_minutes. Make one a multiple of the "
                "other, such as 15 and 60."
            )


# How the AC feasibility check feeds back into the markets.
class PowerFlow(Section):
    correction_limit: int = key(
        6,
        "How often a round may be cleared again to cure AC violations. 0 switches that off.",
        ge=0,
    )
    previews: bool = key(
        True, "Whether day-ahead rounds allow for AC losses and limits. If not, they are plain DC."
    )
    voltage_control: bool = key(
        True, "Whether the TSO's setpoints, taps and shunts move to keep its voltages in band."
    )


# The tolerance and the limits on effort at which a round's search stops.
class Solver(Section):
    gap_tolerance: float = key(1e-3, "Largest gap and regret of an `optimal` round.", ge=1e-7)
    node_limit: int = key(500, "Branch-and-bound nodes for each search in a round.", ge=1)
    sweep_limit: int = key(20, "Turns for each of several leaders, in each attempt.", ge=1)


# The top level of a scenario file.
class Scenario(Section):
    format_version: Literal[1] = key(FORMAT_VERSION, "The version of this format.")
    extends: Name | None = key(None, "A scenario file or a bundled name, which this one changes.")
    name: Name = key(..., "Shown in results, and names the default output folder.")
    description: str = key("", "Free text.")
    currency: Annotated[str, AfterValidator(_written_currency)] = key(
        "", "Such as `EUR`. It [labels](results.md#currency) all money, and converts none."
    )
    start: Annotated[datetime.date, BeforeValidator(written_date)] = key(
        ..., "The first market day.", ge=datetime.date(1900, 1, 1), le=datetime.date(2200, 1, 1)
    )
    days: int = key(1, "How many market days to run.", ge=1, le=limits.DAYS)
    timezone: Annotated[str, AfterValidator(require_known_zone)] = key(
        "UTC", "The zone of market days, of shapes, and of file times that carry no offset."
    )
    seed: int = key(0, "Decides forecast errors and random outages.", ge=0)
    arrangement: str = key(
        "tso_leader", "What `cosim run` plays. `A+B` is A day-ahead and B in balancing."
    )
    stretch_days: int | None = key(
        None,
        "Splits the run into [stretches](results.md#one-run-on-many-cores) of so many days, which "
        "go side by side. Default: one piece.",
        ge=1,
        le=limits.DAYS,
    )
    warm_up_days: int | None = key(
        None,
        "Days that are simulated before each stretch, and not kept. At least 1, since a day is "
        f"planned on the day before. Default: {WARM_UP_DAYS}.",
        ge=1,
        le=limits.DAYS,
    )
    market: Market = key(Market(), "Prices, penalties and period lengths.")
    solver: Solver = key(Solver(), "When a round is solved well enough.")
    wind_error: WindError = key(WindError(), "The forecast-error process.")
    load_error: ForecastError = key(ForecastError(), "Each operator's load has its own error.")
    pv_error: ForecastError = key(ForecastError(), "Each DSO's PV has its own error.")
    power_flow: PowerFlow = key(PowerFlow(), "How the AC power flow talks back.")
    storage_siting: StorageSiting = key(StorageSiting(), "What `cosim site-storage` may build.")
    simulators: Simulators = key(Simulators(), "Where each [simulator](simulators.md) runs.")
    transmission: Transmission = key(..., "The TSO's grid and resources.")
    dsos: list[Dso] = key([], "One entry for each DSO.", max_length=limits.DSOS)
    dso_count: int | None = key(
        None,
        "Takes the first so many DSOs, and repeats them if there are fewer.",
        ge=0,
        le=limits.DSOS,
    )
    outages: list[Outage] = key([], "At set times. No market knows of one before it begins.")
    random_outages: list[RandomOutages] = key([], "Drawn from the seed.")
    load_steps: list[LoadStep] = key([], "Sudden changes of load, at set times.")

    def _check(self) -> None:
        if self.warm_up_days and not self.stretch_days:
            raise ValueError(
                "warm_up_days is given, but the run is in one piece. Give stretch_days too."
            )

    @model_validator(mode="after")
    def _require_within_size(self) -> Self:
        """Refuse counts that multiply to too much, even if lenient, since building comes next."""
        resources = self._count(RESOURCE_KEYS)
        farms = self._count(["wind_farms"])
        for count, what, most in (
            (resources, "resources", limits.RESOURCES),
            (farms, "wind farms", limits.WIND_FARMS),
        ):
            if count > most:
                cause = f"with all copies it has {count:,} {what}, and the limit is {most:,}"
                raise ValueError(f"{cause}. Join some, or use `scale` in place of `copies`.")
        series = len(self._operators()) + farms + self._count(["pv", "static_generators"])
        periods = self.days * 24 * 60 // self.market.balancing_minutes
        if series * periods > limits.SERIES_VALUES:
            raise ValueError(
                f"{series:,} loads and plants in {periods:,} periods pass the limit of "
                f"{limits.SERIES_VALUES:,} values. Lower `days`, or raise `balancing_minutes`."
            )
        return self

    def _operators(self) -> list[Area]:
        """List each operator's section, as often as it is copied or repeated."""
        dsos = []
        for dso in self.dsos:
            dsos += [dso] * (dso.copies or (len(dso.bus) if isinstance(dso.bus, list) else 1))
        if len(dsos) > _MAX_LISTED_DSOS:
            cause = f"{len(dsos)} DSOs are more than the limit of {limits.DSOS}"
            raise ValueError(f"{cause}. Lower `copies`.")
        count = len(dsos) if self.dso_count is None else self.dso_count
        return [self.transmission, *islice(cycle(dsos), count)]

    def _count(self, kinds: Sequence[str]) -> int:
        """Count the resources that the operators list under these keys."""
        areas = self._operators()
        return sum(len(getattr(area, kind, None) or ()) for area in areas for kind in kinds)


def section_at(key: Key) -> type[Section]:
    """Return the section class at a key, looking inside lists, unions and annotations.

    Raises a `LookupError` if the key leads to no section.
    """
    section: type[Section] = Scenario
    for step in key:
        if isinstance(step, str):
            kinds: list[Any] = [section.model_fields[step].annotation]
            while not (isinstance(kinds[0], type) and issubclass(kinds[0], Section)):
                kinds += get_args(kinds.pop(0))
            section = kinds[0]
    return section


def is_skipped_if_empty(key: Key) -> bool:
    """Tell whether an empty value at this key counts as not written, and so replaces nothing."""
    try:
        return may_be_left_empty(section_at(key[:-1]).model_fields[str(key[-1])])
    except LookupError:
        return False
