"""Finding, loading and copying scenarios."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from market.arrangements import ARRANGEMENTS
from scenarios.building import Builder
from scenarios.errors import InputError, Key, KeyedError, suggest
from scenarios.schema import Scenario
from scenarios.source import Source, dump
from scenarios.system import System

DEFAULT_SCENARIO = "ieee30"
_BUNDLED = {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.yaml"))}


@dataclass(frozen=True)
class LoadedScenario:
    """A scenario that has passed every check. Members with an underscore are internal."""

    name: str
    days: int
    seed: int
    arrangement: str
    notes: list[str]
    """What the scenario's files hold that the run leaves out."""
    _settings: Scenario = field(repr=False)
    _system: System = field(repr=False)
    _source: Source = field(repr=False)
    _files: dict[Key, Path] = field(repr=False)

    def _require_playable(self, arrangement: str) -> None:
        if arrangement not in ARRANGEMENTS:
            remedy = suggest(arrangement, ARRANGEMENTS)
            raise InputError(f"unknown arrangement '{arrangement}'. {remedy}")
        if arrangement == "fixed_tariff" and self._system.rules.fixed_tariff is None:
            cause = "the arrangement fixed_tariff needs this key. Add the tariff."
            raise InputError(self._source.locate(("market", "fixed_tariff"), cause))

    def _resolved_yaml(self, arrangement: str) -> str:
        """Every key with its value, and every path absolute, so that it runs from anywhere."""
        data = self._settings.model_dump() | {"arrangement": arrangement}
        for key, path in self._files.items():
            section: Any = data
            for step in key[:-1]:
                section = section[step]
            section[str(key[-1])] = str(path)
        return dump(Scenario.model_validate(data))

    def _input_hashes(self) -> dict[str, str]:
        paths = dict.fromkeys([self._source.path.resolve(), *self._files.values()])
        return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def load_scenario(
    scenario: str | os.PathLike[str] = DEFAULT_SCENARIO,
    *,
    days: int | None = None,
    seed: int | None = None,
) -> LoadedScenario:
    """Read a scenario, given by path or bundled name, and check it without solving anything."""
    source = Source(_find(scenario))
    overrides = {key: value for key, value in (("days", days), ("seed", seed)) if value is not None}
    settings = source.validate(overrides)
    try:
        if settings.arrangement not in ARRANGEMENTS:
            remedy = suggest(settings.arrangement, ARRANGEMENTS)
            raise KeyedError(("arrangement",), f"unknown arrangement. {remedy}")
        builder = Builder(settings, source.path.parent)
        system = builder.system()
    except KeyedError as error:
        raise InputError(source.locate(error.key, str(error))) from None
    loaded = LoadedScenario(
        settings.name,
        settings.days,
        settings.seed,
        settings.arrangement,
        [source.locate(key, note) for key, note in builder.notes],
        settings,
        system,
        source,
        builder.inputs.files,
    )
    loaded._require_playable(settings.arrangement)
    return loaded


def bundled_scenarios() -> dict[str, str]:
    """The bundled scenarios' names and descriptions."""
    return {name: Source(path).validate({}).description for name, path in _BUNDLED.items()}


def init_scenario(path: str | os.PathLike[str], name: str = DEFAULT_SCENARIO) -> Path:
    """Copy a bundled scenario to a new file, or into a folder, and return the file."""
    if name not in _BUNDLED:
        raise InputError(f"no bundled scenario is named '{name}'. {suggest(name, _BUNDLED)}")
    target = Path(path) / _BUNDLED[name].name if Path(path).is_dir() else Path(path)
    if target.exists():
        raise InputError(f"{target} exists already. Choose another path, or delete the file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(_BUNDLED[name].read_bytes())
    except OSError as error:
        cause = f"cannot be written ({error.strerror}). Choose another path."
        raise InputError(f"{target}: {cause}") from error
    return target


def _find(scenario: str | os.PathLike[str]) -> Path:
    name = os.fspath(scenario)
    if Path(name).is_file():
        return Path(name)
    if name in _BUNDLED:
        return _BUNDLED[name]
    raise InputError(
        f"{name}: there is no such file, and no bundled scenario of that name. "
        f"{suggest(name, _BUNDLED)}"
    )
