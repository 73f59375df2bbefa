"""The base class, value types and validators that the sections of a scenario share.

A subclass of `Section` is described in a comment, since a docstring would enter the JSON Schema.
"""

import datetime
import difflib
import zoneinfo
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from scenarios import limits
from scenarios.errors import did_you_mean
from scenarios.schema.dates import read_date

Name = Annotated[str, Field(min_length=1), WithJsonSchema({"type": ["string", "number"]})]
Amount = Annotated[float, Field(ge=0)]
Size = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]

LENIENT = {"lenient": True}
"""The validation context that passes over faulty keys, so that other faults can be found."""


def require_known_zone(name: str) -> str:
    """Return the name if it is that of an IANA time zone, or else raise a `ValueError`."""
    zones = zoneinfo.available_timezones()
    if name not in zones:
        raise ValueError(f"unknown time zone '{name}'. {did_you_mean(name, sorted(zones))}")
    return name


def written_date(value: Any) -> Any:
    """Read a date in any ordinary form. pydantic would take a number for a Unix time."""
    return value if isinstance(value, datetime.date) else read_date(str(value))


def text_or_mapping(value: Any) -> str:
    """Return the tag of the union's member that applies to a value: text, or a section."""
    return "<text>" if isinstance(value, str) else "<mapping>"


def key(default: Any, description: str, **constraints: Any) -> Any:
    """Declare a scenario key with its description and pydantic constraints.

    A `default` of `...` makes the key required.
    """
    return Field(default, description=description, **constraints)


def _accepts(field: FieldInfo, kind: type) -> bool:
    return kind in (field.annotation, *get_args(field.annotation))


def may_be_left_empty(field: FieldInfo) -> bool:
    """Tell whether an empty value is read as if the key were not there.

    That holds for optional text, lists and sections. An empty number or switch is an oversight.
    """
    return isinstance(field.default, str | list | dict | Section)


def _for_each(change: Callable[[Any], Any], value: Any) -> Any:
    """Apply `change` to a single value, or to each item of a list or a mapping."""
    if isinstance(value, list):
        return [change(item) for item in value]
    if isinstance(value, dict):
        return {name: change(item) for name, item in value.items()}
    return change(value)


def _unquoted(value: Any) -> Any:
    """Return the number that text stands for, and anything else as it is."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _at_most_no_limit(value: Any) -> Any:
    number = _unquoted(value)
    if isinstance(number, int | float) and abs(number) > limits.NO_LIMIT:
        return limits.NO_LIMIT if number > 0 else -limits.NO_LIMIT
    return value


# A mapping in a scenario file. It is immutable, and refuses unknown keys, NaN, and numbers beyond
# the magnitude that `limits` gives for their key.
class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_stray_boolean(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse true or false unless the key is a switch: pydantic would read them as 1 and 0."""
        if not _accepts(cls.model_fields[str(info.field_name)], bool):
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, bool):
                    cause = f"found {item}, but this is no switch"
                    raise ValueError(f"{cause}. Write a number or a name.")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _read_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Read a huge limit as none, and a quoted choice of numbers, which pydantic does not."""
        name = str(info.field_name)
        kind = cls.model_fields[name].annotation
        if get_origin(kind) is Literal:
            return next((choice for choice in get_args(kind) if choice == _unquoted(value)), value)
        return _for_each(_at_most_no_limit, value) if limits.is_open(name) else value

    @field_validator("*", mode="after")
    @classmethod
    def _require_magnitude(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse a number that is too large for the solver, or too small to be divided by."""
        name = str(info.field_name)
        if cls.model_fields[name].annotation == dict[str, Any]:  # another program's parameters
            return value
        magnitude = limits.magnitude_of(name)

        def require(item: Any) -> Any:
            if isinstance(item, float) and (fault := magnitude.fault(item)):
                raise ValueError(f"found {item:g}, {fault}. Check the number and its unit.")
            return item

        return _for_each(require, value)

    @field_validator("*", mode="wrap")
    @classmethod
    def _replace_faulty_value(
        cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        """If lenient, replace a faulty value by its default, or a required number by 1e6."""
        try:
            return check(value)
        except ValidationError:
            field = cls.model_fields[str(info.field_name)]
            if not info.context or (field.is_required() and field.annotation is not float):
                raise
            return 1e6 if field.is_required() else field.default

    @model_validator(mode="before")
    @classmethod
    def _correct_misspelt_keys(cls, data: Any, info: ValidationInfo) -> Any:
        """If lenient, take each key for the closest known one, and drop those close to none."""
        if not info.context or not isinstance(data, dict):
            return data
        corrected = {}
        for name, value in data.items():
            closest = difflib.get_close_matches(str(name), cls.model_fields, n=1)
            if closest:
                corrected[closest[0]] = value
        return corrected

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_keys(cls, data: Any) -> Any:
        """Take an optional key that is left empty as not given."""
        if not isinstance(data, dict):
            return data
        optional = {
            name
            for name, field in cls.model_fields.items()
            if field.default is None or may_be_left_empty(field)
        }
        return {
            name: value
            for name, value in data.items()
            if not (name in optional and isinstance(value, str | None) and not value)
        }

    @model_validator(mode="after")
    def _check_unless_lenient(self, info: ValidationInfo) -> Any:
        if not info.context:
            self._check()
        return self

    def _check(self) -> None:
        """Raise a `ValueError` if the keys do not go together. Subclasses override this."""

    def _require_order(self, low: str, high: str) -> None:
        """Raise a `ValueError` if both keys hold numbers, and `low` holds the larger."""
        lower = getattr(self, low)
        upper = getattr(self, high)
        if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
            raise ValueError(
                f"{low} ({lower:g}) is above {high} ({upper:g}). Lower {low} or raise {high}."
            )
