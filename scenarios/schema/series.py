"""The scenario's sections that name a series file."""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Tag, ValidationError

from scenarios.errors import InputError
from scenarios.schema.section import (
    Amount,
    Name,
    Section,
    Size,
    key,
    require_known_zone,
    text_or_mapping,
    written_date,
)

Unit = Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh", "pu", "%"]


class Reading(Section):
    """How a file is understood. Each is found from the file unless it is given."""

    time_column: Name | list[Name] | None = key(
        None, "The column of the times, or those of the date and the time."
    )
    timezone: Annotated[str, AfterValidator(require_known_zone)] | None = key(
        None, "Of times for which the file names none. Default: the scenario's."
    )
    day_first: bool | None = key(None, "Whether 01/02/2026 is in February.")
    decimal: Literal["point", "comma"] | None = key(None, "The decimal mark.")
    stamps: Literal["start", "end"] | None = key(None, "Which end of its period a time marks.")
    sheet: Name | None = key(
        None, "A workbook's sheet, or the key of a table in JSON. Default: the one with the column."
    )
    encoding: Name | None = key(None, "Such as `cp1250`, where the headers come out wrong.")
    where: dict[str, str] = key({}, "Takes only the rows with these values, by column.")


def parse_reading_options(options: dict[str, object]) -> Reading:
    """Validate a function's or a command's options for reading a file. `None` means not given."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return Reading.model_validate(given)
    except ValidationError as error:
        causes = [
            f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        ]
        raise InputError("\n".join(causes)) from None


class _File(Section):
    file: Name = key(..., "CSV, Excel, Parquet or JSON, relative to the scenario file.")
    column: Name = key(..., "The header of the values, or their column's number from 1.")


# A column of a file: how it is read, which days are taken, and how gaps are filled.
class SeriesSource(Reading, _File):
    from_date: Annotated[datetime.date, BeforeValidator(written_date)] | None = key(
        None, "The file's day that stands for the run's first. Default: the same day."
    )
    gaps: Literal["interpolate", "hold", "zero", "refuse"] = key(
        "interpolate", "What fills a missing value or row."
    )
    max_gap_h: Amount = key(3.0, "A longer gap within the run is refused.")


# A series of power, of energy, or of shares of a capacity.
class SeriesFile(SeriesSource):
    unit: Unit | None = key(None, "Energy is per row. Default: as the header says, or MW.")
    base_mw: Size | Name | None = key(
        None, "A number or a column. Values are divided by it, then scaled to the resource."
    )


# A series of prices.
class PriceFile(SeriesSource):
    factor: Size | None = key(None, "Turns the file's values into money per MWh. Default: 1.")


def _number_or_mapping(value: object) -> str:
    return "<mapping>" if isinstance(value, dict | SeriesSource) else "<number>"


ProfileSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[SeriesFile, Tag("<mapping>")],
    Discriminator(text_or_mapping),
]
Price = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[PriceFile, Tag("<mapping>")],
    Discriminator(_number_or_mapping),
]
Requirement = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[SeriesFile, Tag("<mapping>")],
    Discriminator(_number_or_mapping),
]
