"""YAML, read within limits and with the line of every key kept for error messages."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, SequenceNode, events
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError

from scenarios import limits
from scenarios.errors import InputError, Key


class _Constructor(SafeConstructor):
    """Leaves dates as text, so that the schema judges them and can name their line."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def parse_yaml(text: str, where: Path | str) -> tuple[Any, Any]:
    """Parse YAML, and return its data and its root node, which knows the lines.

    Aliases are expanded, so that no two keys share a value. `where` leads any error message.
    """
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    try:
        _require_within_limits(YAML(typ="safe", pure=True).parse(text), where)
        root = yaml.compose(text)
        data = None if root is None else yaml.constructor.construct_document(root)
        return _expand_aliases(data), root
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        cause = getattr(error, "problem", None) or getattr(error, "reason", error)
        remedy = (
            "Check the indentation (spaces, not tabs), brackets and quotes here and on the line "
            "before."
        )
        if any("\u00a0" in near for near in text.split("\n")[max(0, line - 1) : line + 1]):
            remedy = "Replace the no-break spaces, here or on the line before, with plain ones."
        raise InputError(f"{where}, line {line + 1}: not valid YAML: {cause}. {remedy}") from error


@dataclass
class _OpenCollection:
    """A list or mapping whose end the parser has not reached yet."""

    anchor: str | None
    values_before: int
    deepest_child: int = 0


def _require_within_limits(stream: Any, where: Path | str) -> None:
    """Refuse YAML that would be too deep or too large, without expanding its aliases."""
    opened = [_OpenCollection(None, 0)]
    anchors: dict[str | None, tuple[int, int]] = {}  # the size and depth of each
    count = 0
    for event in stream:
        size = 1
        depth = 0
        if isinstance(event, events.CollectionStartEvent):
            opened.append(_OpenCollection(event.anchor, count))
            anchors[event.anchor] = 0, limits.NESTING + 1  # an alias within itself never ends
        elif isinstance(event, events.CollectionEndEvent):
            closed = opened.pop()
            size = 0
            depth = closed.deepest_child + 1
            anchors[closed.anchor] = count - closed.values_before, depth
        elif isinstance(event, events.AliasEvent):
            size, depth = anchors.get(event.anchor, (1, 0))
        count += size
        opened[-1].deepest_child = max(opened[-1].deepest_child, depth)
        place = f"{where}, line {event.start_mark.line + 1}"
        if len(opened) + depth > limits.NESTING:
            raise InputError(
                f"{place}: nested beyond the limit of {limits.NESTING} levels. Flatten it."
            )
        if count > limits.YAML_VALUES:
            cause = (
                f"with its aliases written out, it passes the limit of "
                f"{limits.YAML_VALUES:,} values"
            )
            raise InputError(f"{place}: {cause}. Use `copies` to repeat a DSO.")


def _expand_aliases(value: Any) -> Any:
    """Return a copy that shares no list or mapping, and in which every key is text."""
    if isinstance(value, dict):
        return {str(name): _expand_aliases(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_expand_aliases(item) for item in value]
    return value


def line_of(text: str, key: Key) -> int:
    """Return the line of a key in JSON text, which is valid YAML except for its tabs."""
    try:
        return line_in(YAML(typ="safe", pure=True).compose(text.replace("\t", " ")), key)
    except YAMLError:
        return 1


def format_key(key: Key) -> str:
    """Format a key as users write it, such as `dsos[0].bus`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in key).lstrip(".")


def line_in(node: Any, key: Key) -> int:
    """Return the line, from 1, of a key below a YAML node, or that of its nearest parent there."""
    line: int = node.start_mark.line
    for step in key:
        if isinstance(node, MappingNode):
            found = [(name, value) for name, value in node.value[::-1] if name.value == str(step)]
        elif isinstance(node, SequenceNode) and isinstance(step, int):
            found = [(item, item) for item in node.value[step : step + 1]]
        else:
            found = []
        if not found:
            break
        label, node = found[0]
        line = label.start_mark.line
    return line + 1


def dump(data: Any) -> str:
    """Return the data as YAML text, without wrapping long lines."""
    yaml = YAML()
    yaml.width = 4096
    stream = io.StringIO()
    yaml.dump(data, stream)
    return stream.getvalue()
