"""Puts what the schema finds wrong into plain words."""

import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from scenarios.errors import Key, did_you_mean
from scenarios.schema.scenario import section_at


def explain_errors(error: ValidationError) -> tuple[dict[Key, str], set[Key]]:
    """Return a message for each faulty key, and the keys that misspelt ones stand for."""
    faults = {_key_of(fault): _explain(fault) for fault in error.errors()}
    intended_keys: set[Key] = set()
    for key, cause in faults.items():
        if cause.startswith("unknown key"):
            suggestion = cause.rpartition(" ")[2].strip("'?")
            intended_keys.add((*key[:-1], suggestion))
    # A misspelt key that is required would otherwise be reported twice.
    messages = {
        key: cause
        for key, cause in faults.items()
        if not (key in intended_keys and "required" in cause)
    }
    return messages, intended_keys


def _key_of(fault: ErrorDetails) -> Key:
    """Return the fault's key, without the steps that pydantic adds for the members of a union."""
    added = (
        "<text>",
        "<mapping>",
        "<list>",
        "<number>",
        "constrained-float",
        "constrained-str",
        "list[constrained-str]",
        "[key]",
    )
    return tuple(step for step in fault["loc"] if step not in added)


def _explain(fault: ErrorDetails) -> str:
    """Return the cause and the remedy of one validation error."""
    key = _key_of(fault)
    given = fault["input"]
    match fault["type"]:
        case "extra_forbidden" | "invalid_key":
            return f"unknown key. {did_you_mean(str(key[-1]), section_at(key[:-1]).model_fields)}"
        case "missing":
            meaning = section_at(key[:-1]).model_fields[str(key[-1])].description
            return f"this key is required. Add it. {meaning}"
        case "value_error":
            return str(fault["ctx"]["error"])
        case "literal_error" if isinstance(given, str):
            choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
            if choices:
                return f"found {given!r}. {did_you_mean(given, choices)}"
            wanted = fault["msg"].removeprefix("Input ")
        case "float_parsing" | "int_parsing" if re.fullmatch(r"[-+]?\d+([, ']\d+)+(\.\d+)?", given):
            return f"found {given!r}. Write a decimal point, and no mark between thousands."
        case "model_type":
            wanted = f"should hold keys such as '{next(iter(section_at(key).model_fields))}'"
        case _:
            wanted = fault["msg"].removeprefix("Input ")
    found = {type(None): "nothing", list: "a list", dict: "keys"}.get(type(given), repr(given)[:80])
    return f"found {found}; the value {wanted[0].lower()}{wanted[1:]}."
