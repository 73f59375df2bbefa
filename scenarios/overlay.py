"""Merges a scenario's file with those that it extends, and with the options on top.

The origin of each key is kept, for error messages and for relative paths.
"""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from market.logs import get_logger
from scenarios import limits
from scenarios.errors import InputError, Key, did_you_mean
from scenarios.files.text import read_text
from scenarios.files.yaml_file import format_key, line_in, parse_yaml
from scenarios.schema.scenario import FORMAT_VERSION, is_skipped_if_empty

BUNDLED = {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.yaml"))}
"""The files of the scenarios that come with the package, by name."""

_log = get_logger(__name__)


@dataclass(frozen=True)
class _Origin:
    """Where a value was written."""

    path: Path | None
    """The file, or `None` for an option."""
    root: Any
    """The file's root YAML node, which knows the lines."""
    key: Key
    """The key within that file. It may name an item that the merged data has by index."""

    def below(self, *steps: str | int) -> "_Origin":
        """Return the origin of a value that is nested in this one."""
        return _Origin(self.path, self.root, (*self.key, *steps))

    def place(self, key: Key) -> str:
        """Return the file and line, followed by `key`, as the start of a message."""
        if self.path is None:
            return f"{format_key(key)} (given as an option)"
        return f"{self.path}, line {line_in(self.root, self.key)}: {format_key(key) or 'the file'}"


def find_scenario(name: str, folder: Path = Path()) -> Path:
    """Return the file of that name in `folder`, or else that of the bundled scenario so named."""
    if (folder / name).is_file():
        return folder / name
    if name in BUNDLED:
        return BUNDLED[name]
    raise InputError(
        f"{folder / name}: there is no such file, and no bundled scenario of that name. "
        f"{did_you_mean(name, BUNDLED)}"
    )


class ScenarioSource:
    """A scenario's merged data before validation, with the origin of each key.

    Attributes:
        paths: The absolute paths of the scenario's file and of those that it extends, in order.
        data: The merged keys and values, without `extends`.
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.paths: list[Path] = []
        self.data: dict[str, Any] = {}
        self._origins: dict[Key, _Origin] = {}
        self._read(path)
        for name, value in overrides.items():
            steps = re.findall(r"[^.\[\]]+", name)
            if not steps or steps[0] == "extends":
                raise InputError(f"'{name}' cannot be set. Name a key, such as market.price_cap.")
            for step in reversed(steps):
                value = {step: value}
            self._merge(self.data, (), value, _Origin(None, None, ()))

    def locate(self, key: Key, message: str) -> str:
        """Return the message, led by file, line and key. A missing key takes its parent's line."""
        return f"{self._origin(key).place(key)}: {message}"

    def folder_of(self, key: Key) -> Path:
        """Return the folder to which a path written at this key is relative."""
        path = self._origin(key).path
        return path.parent if path else Path()

    def _origin(self, key: Key) -> _Origin:
        """Return a key's origin, found from the longest prefix of it whose origin is recorded."""
        length = next(n for n in range(len(key), -1, -1) if key[:n] in self._origins)
        return self._origins[key[:length]].below(*key[length:])

    def _read(self, path: Path) -> None:
        """Merge a file into `data`, after the file that it extends."""
        self.paths.append(path.resolve())
        text = read_text(path)
        data, root = parse_yaml(text, path)
        _log.info("Read scenario file %s: %d lines", path, len(text.splitlines()))
        if not isinstance(data, dict):
            raise InputError(f"{path}, line 1: not a scenario. `cosim init` writes one to edit.")
        origin = _Origin(path, root, ())
        version = str(data.get("format_version"))
        if version.isdecimal() and float(version) > FORMAT_VERSION:
            place = origin.below("format_version").place(("format_version",))
            cause = f"this program reads formats up to {FORMAT_VERSION}. Upgrade tso-dso-cosim."
            raise InputError(f"{place}: {cause}")
        if (base := data.pop("extends", None)) not in (None, ""):
            place = origin.below("extends").place(("extends",))
            try:
                found = find_scenario(str(base), path.parent)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if found.resolve() in self.paths or len(self.paths) >= limits.NESTING:
                cause = f"files extend each other in a circle, or {limits.NESTING} deep"
                raise InputError(f"{place}: {cause}. Remove one `extends`.")
            self._read(found)
        self._merge(self.data, (), data, origin)
        self._origins[()] = origin

    def _merge(self, base: Any, at: Key, changes: dict[str, Any], origin: _Origin) -> None:
        """Apply `changes` in place to `base`, which is the part of the data at the key `at`.

        A mapping merges into a mapping key by key, and into a list by its items' names. Any other
        value replaces the old one, but for a file's empty text, list or section.
        """
        for name, value in changes.items():
            for step in _matching_steps(base, name, origin.below(name).place((*at, name))):
                if value is None and origin.path and is_skipped_if_empty((*at, step)):
                    continue
                old = base[step] if isinstance(base, list) else base.get(step)
                if isinstance(value, dict) and isinstance(old, dict | list):
                    self._merge(old, (*at, step), value, origin.below(name))
                    continue
                base[step] = copy.deepcopy(value)
                self._forget_origins((*at, step))
                self._origins[(*at, step)] = origin.below(name)

    def _forget_origins(self, replaced: Key) -> None:
        """Drop the origins of a value that is replaced, and of all that was nested in it."""
        self._origins = {
            key: origin for key, origin in self._origins.items() if key[: len(replaced)] != replaced
        }


def _matching_steps(base: Any, name: str, place: str) -> Iterator[Any]:
    """Yield the keys or indices that `name` selects. In a list it is a name, an index or `*`."""
    if isinstance(base, dict):
        yield name
        return
    names = [str(item.get("name")) if isinstance(item, dict) else "" for item in base]
    if name == "*":
        yield from range(len(base))
    elif name in names:
        yield names.index(name)
    elif name.isdecimal() and int(name) < len(base):
        yield int(name)
    else:
        raise InputError(
            f"{place}: the list has no such item. {did_you_mean(name, [*filter(None, names), '*'])}"
        )


def parse_overrides(assignments: list[str], *, several: bool = False) -> dict[str, Any]:
    """Parse `KEY=VALUE` assignments, in which each value is YAML, into overrides by key.

    With `several`, each value is a list, written with commas between its items.
    """
    settings = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as market.price_cap=10.")
        settings[name.strip()] = parse_yaml(f"[{text}]" if several else text, f"--set {name}")[0]
    return settings
