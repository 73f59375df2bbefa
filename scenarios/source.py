"""A scenario's YAML, validated, with the line of every key kept for error messages."""

import io
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, MappingNode, SequenceNode
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError

from scenarios.errors import InputError, Key, suggest
from scenarios.keys import Section
from scenarios.schema import FORMAT_VERSION, Scenario
from scenarios.text import read_text


class _Constructor(SafeConstructor):
    """Leaves dates as text, so that the schema judges them and can name their line."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path)
        yaml = YAML(typ="safe", pure=True)
        yaml.Constructor = _Constructor
        try:
            self._root = yaml.compose(text)
            self._data = yaml.load(text)
        except YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
            cause = getattr(error, "problem", None) or getattr(error, "reason", "")
            raise InputError(
                f"{path}, line {line + 1}: not valid YAML: {cause}. Check the indentation "
                "(spaces, not tabs), brackets and quotes here and on the line before."
            ) from error
        if not isinstance(self._data, dict):
            raise InputError(f"{path}, line 1: not a scenario. `cosim init` writes one to edit.")

    def validate(self, overrides: dict[str, Any]) -> Scenario:
        version = self._data.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            cause = f"this program reads formats up to {FORMAT_VERSION}. Upgrade tso-dso-cosim."
            raise InputError(self.locate(("format_version",), cause))
        try:
            return Scenario.model_validate(self._data | overrides)
        except ValidationError as error:
            faults = [(_key_of(fault), _explain(fault)) for fault in error.errors()]
            # A misspelt key that is required would otherwise be reported twice.
            meant = {
                (*key[:-1], cause.rpartition(" ")[2].strip("'?"))
                for key, cause in faults
                if cause.startswith("unknown key")
            }
            messages = {
                key: f"{key[0]} (given as an option): {cause}"
                if key and key[0] in overrides
                else self.locate(key, cause)
                for key, cause in faults
                if key not in meant
            }
            raise InputError("\n".join(messages.values())) from None

    def locate(self, key: Key, message: str) -> str:
        """The message, led by file, line and key. A missing key has its parent's line."""
        return f"{self.path}, line {_line_in(self._root, key)}: {written_key(key)}: {message}"


def line_of(text: str, key: Key) -> int:
    """The line of a key in JSON, which is YAML but for its tabs."""
    try:
        return _line_in(YAML(typ="safe", pure=True).compose(text.replace("\t", " ")), key)
    except YAMLError:
        return 1


def written_key(key: Key) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in key).lstrip(".")


def _line_in(node: Any, key: Key) -> int:
    line: int = node.start_mark.line
    for step in key:
        if isinstance(node, MappingNode):
            found = [(name, value) for name, value in node.value if name.value == str(step)]
        elif isinstance(node, SequenceNode) and isinstance(step, int):
            found = [(item, item) for item in node.value[step : step + 1]]
        else:
            found = []
        if not found:
            break
        line, node = found[0][0].start_mark.line, found[0][1]
    return line + 1


def dump(scenario: Scenario) -> str:
    yaml = YAML()
    yaml.width = 4096
    stream = io.StringIO()
    yaml.dump(scenario.model_dump(mode="json"), stream)
    return stream.getvalue()


def _key_of(fault: ErrorDetails) -> Key:
    """The fault's place, without the steps that pydantic adds for the members of a union."""
    added = (
        "<text>",
        "<mapping>",
        "<list>",
        "<number>",
        "constrained-float",
        "constrained-str",
        "[key]",
    )
    return tuple(step for step in fault["loc"] if step not in added)


def _explain(fault: ErrorDetails) -> str:
    key, given = _key_of(fault), fault["input"]
    match fault["type"]:
        case "extra_forbidden" | "invalid_key":
            return f"unknown key. {suggest(str(key[-1]), _section_at(key[:-1]).model_fields)}"
        case "missing":
            meaning = _section_at(key[:-1]).model_fields[str(key[-1])].description
            return f"this key is required. Add it. {meaning}"
        case "value_error":
            return str(fault["ctx"]["error"])
        case "model_type":
            wanted = f"should hold keys such as '{next(iter(_section_at(key).model_fields))}'"
        case _:
            wanted = fault["msg"].removeprefix("Input ")
    found = {type(None): "nothing", list: "a list", dict: "keys"}.get(type(given), repr(given))
    return f"found {found}; the value {wanted[0].lower()}{wanted[1:]}."


def _section_at(key: Key) -> type[Section]:
    section: type[Section] = Scenario
    for step in key:
        if isinstance(step, str):
            kinds: list[Any] = [section.model_fields[step].annotation]
            while not (isinstance(kinds[0], type) and issubclass(kinds[0], Section)):
                kinds += get_args(kinds.pop(0))
            section = kinds[0]
    return section
