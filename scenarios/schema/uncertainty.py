"""The sections of a scenario that say how the day departs from the plan."""

import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from scenarios.schema.dates import read_moment
from scenarios.schema.section import Name, Section, Share, Size, key


def _number_or_list(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<number>"


def _written_moment(value: Any) -> Any:
    """Read a date and time in any ordinary form. pydantic would take a number for a Unix time."""
    return value if isinstance(value, datetime.datetime) else read_moment(str(value))


def _whole_minute(moment: datetime.datetime) -> datetime.datetime:
    if moment.second or moment.microsecond:
        raise ValueError("events happen on whole minutes. Leave out the seconds.")
    if not 1900 <= moment.year <= 2200:
        raise ValueError("the year is outside 1900 to 2200. Correct it.")
    return moment


_Moment = Annotated[
    datetime.datetime, BeforeValidator(_written_moment), AfterValidator(_whole_minute)
]
_Hours = Annotated[float, Field(ge=1 / 60, le=1e7)]
_Bias = Annotated[float, Field(ge=-1, le=1)]
_StandardDeviations = Annotated[
    Annotated[Share, Tag("<number>")] | Annotated[list[Share], Field(min_length=1), Tag("<list>")],
    Discriminator(_number_or_list),
]
_Biases = Annotated[
    Annotated[_Bias, Tag("<number>")] | Annotated[list[_Bias], Field(min_length=1), Tag("<list>")],
    Discriminator(_number_or_list),
]


# The stochastic process of wind forecast errors, in shares of a farm's capacity.
class WindError(Section):
    std: _StandardDeviations = key(
        0.0,
        "Standard deviation before clipping, as a share of a farm's capacity. A list gives it at "
        "evenly spaced forecasts, from 0 to the capacity.",
    )
    bias: _Biases = key(0.0, "Mean of outcome less forecast, written in the same way.")
    tail_degrees: float | None = key(
        None, "Of Student's t: the fewer, the heavier the tails. Default: Gaussian.", gt=2
    )
    autocorrelation: float = key(0.9, "Correlation with the error an hour before.", ge=0, lt=1)
    farm_correlation: Share = key(0.5, "Correlation between any two farms' errors.")


# The stochastic process of load or PV forecast errors, in shares of the forecast.
class ForecastError(Section):
    std: Share = key(0.0, "Standard deviation, as a share of the forecast.")
    autocorrelation: float = key(0.9, "Correlation with the error an hour before.", ge=0, lt=1)


class _TimedEvent(Section):
    operator: Name = key("tso", "`tso`, or a DSO's name.")
    start: _Moment = key(..., "Date and time, in the scenario's zone unless it has an offset.")
    hours: _Hours | None = key(None, "How long it lasts. Default: to the end of the run.")


# A resource or a branch that goes out of service at a set time.
class Outage(_TimedEvent):
    element: Name = key(..., "The name of one of that operator's resources or branches.")


# A sudden change of the load at a bus, at a set time.
class LoadStep(_TimedEvent):
    bus: Name | None = key(None, "A bus of that operator's grid. Optional on `single_bus`.")
    mw: float = key(..., "Added to the load there. A negative step goes no further than to 0.")


# Elements that fail and are repaired at random, each as a two-state Markov process.
class RandomOutages(Section):
    operator: Name = key("tso", "`tso`, or a DSO's name.")
    elements: list[Name] = key(
        ...,
        "Names, or whole kinds: `generators`, `wind_farms`, `pv`, `static_generators`, `storage`, "
        "`flexible_loads`, `branches`. Each element fails on its own.",
        min_length=1,
    )
    mean_up_h: Size = key(..., "Mean time from a repair to the next failure.")
    mean_repair_h: Size = key(..., "Mean time to repair. Both times are exponential.")
