"""Finding, loading and copying scenarios."""

import contextlib
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from market.logs import get_logger
from scenarios.build.events import Areas
from scenarios.build.system import SystemBuilder, require_runnable
from scenarios.errors import InputError, Key, KeyedError, did_you_mean
from scenarios.files.yaml_file import dump, format_key
from scenarios.overlay import BUNDLED, ScenarioSource, find_scenario
from scenarios.schema.error_messages import explain_errors
from scenarios.schema.scenario import Scenario
from scenarios.schema.section import LENIENT
from scenarios.system import System

DEFAULT_SCENARIO = "ieee30"
_BASIC_KEYS = {"grid", "start", "days", "timezone", "day_ahead_minutes", "balancing_minutes"}
"""Keys on which the rest depends. After a fault in one, other faults may be mere consequences."""
_SERIES_KEYS = {"profile", "forecast", "actual", "capacity_mw", "market"}
"""Keys in which a fault may be the cause of an error in a series file."""

_log = get_logger(__name__)


@dataclass(frozen=True)
class LoadedScenario:
    """What `load_scenario` tells about a scenario that has passed every input check.

    Attributes:
        name: The scenario's `name`, which results show.
        days: The number of market days to run.
        seed: The seed of the forecast errors and the random outages.
        arrangement: The arrangement that a run uses unless it is given another.
        notes: What was assumed about the scenario's files, or left out of them. Each note starts
            with the place in the scenario that it concerns.
        filled_gaps: The number of a series file's periods that were missing within the run, and
            were filled, by scenario key such as `transmission.load.profile`. A series without
            gaps has no entry.
    """

    name: str
    days: int
    seed: int
    arrangement: str
    notes: list[str]
    filled_gaps: dict[str, int]


@dataclass(frozen=True)
class BuiltScenario(LoadedScenario):
    """A loaded scenario with all that was built from it. The additions are not public.

    Attributes:
        settings: The validated keys.
        system: What the simulators are started with.
        source: The keys as written, with the file and line of each.
        files: The absolute path of each grid and series file or folder, by the key that names it.
        files_read: The absolute path of each file that was read for one of those folders.
        areas: Each operator's section and grid, by the operator's name.
    """

    settings: Scenario = field(repr=False)
    system: System = field(repr=False)
    source: ScenarioSource = field(repr=False)
    files: dict[Key, Path] = field(repr=False)
    files_read: list[Path] = field(repr=False)
    areas: Areas = field(repr=False)

    def require_runnable(self, arrangement: str) -> None:
        """Raise an `InputError` unless the scenario can be run under this arrangement."""
        try:
            require_runnable(arrangement, self.settings.market, ())
        except KeyedError as error:
            cause = self.source.locate(error.key, str(error)) if error.key else str(error)
            raise InputError(cause) from None

    def with_seed(self, seed: int) -> "BuiltScenario":
        """Return a copy with another seed, without reading any file again."""
        system = self.system.replace(
            wind=self.system.wind.replace(seed=seed),
            timeline=self.system.timeline.replace(seed=seed),
        )
        settings = self.settings.model_copy(update={"seed": seed})
        return replace(self, seed=seed, settings=settings, system=system)

    def resolved_yaml(self, arrangement: str) -> str:
        """Return YAML that runs from any folder: every key is given, and every path is absolute."""
        data = self.settings.model_dump() | {"arrangement": arrangement}
        for key, path in self.files.items():
            section: Any = data
            for step in key[:-1]:
                section = section[step]
            section[str(key[-1])] = str(path)
        return dump(Scenario.model_validate(data).model_dump(mode="json", exclude={"extends"}))

    def input_hashes(self) -> dict[str, str]:
        """Return the SHA-256 digest of each scenario, grid and series file, by absolute path.

        A folder counts by the files that were read for it, so that others in it may change.
        """
        named = [path for path in self.files.values() if not path.is_dir()]
        paths = dict.fromkeys([*self.source.paths, *named, *self.files_read])
        return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def load_scenario(
    scenario: str | os.PathLike[str] = DEFAULT_SCENARIO,
    *,
    days: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> LoadedScenario:
    """Read a scenario with its grids and series, and check it without solving anything.

    Args:
        scenario: The path of a YAML file, or a name from `bundled_scenarios`.
        days: The number of market days, in place of the scenario's.
        seed: The seed of forecast errors and random outages, in place of the scenario's.
        overrides: Values in place of the scenario's, by dotted key, such as `market.price_cap` or
            `dsos.town.scale`. An item of a list goes by its name or its index from 0, and `*`
            stands for every item. A path given here is relative to the current folder. The
            arguments `days` and `seed` take precedence.

    Returns:
        The scenario's main settings, with notes on how its files were understood.

    Raises:
        InputError: If the scenario, or a file that it names, is missing or faulty. The message
            has a line for each fault that was found.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> loaded = cosim.load_scenario("ieee30", days=2, overrides={"dsos.town.scale": 1.2})
        >>> loaded.days
        2
    """
    return build_scenario(scenario, days=days, seed=seed, overrides=overrides)


def build_scenario(
    scenario: str | os.PathLike[str],
    *,
    days: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> BuiltScenario:
    """Load a scenario as `load_scenario` does, for callers that need the system itself."""
    options = dict(overrides or {})
    if days is not None:
        options["days"] = days
    if seed is not None:
        options["seed"] = seed
    source = ScenarioSource(find_scenario(os.fspath(scenario)), options)
    try:
        settings = Scenario.model_validate(source.data)
    except ValidationError as error:
        raise InputError("\n".join(_all_faults(source, error))) from None
    builder = SystemBuilder(settings, source.folder_of)
    system = builder.build()
    if system is None:
        raise InputError("\n".join(_messages(source, builder.faults.found)))
    _log.info(
        "Loaded scenario %s: %d transmission buses, %d DSOs, %d days",
        settings.name,
        len(system.tso.network.buses),
        len(system.dsos),
        settings.days,
    )
    inputs = builder.inputs
    return BuiltScenario(
        name=settings.name,
        days=settings.days,
        seed=settings.seed,
        arrangement=settings.arrangement,
        notes=list(dict.fromkeys(source.locate(key, note) for key, note in inputs.notes)),
        filled_gaps={format_key(key): count for key, count in inputs.filled_gaps.items()},
        settings=settings,
        system=system,
        source=source,
        files=inputs.files,
        files_read=inputs.files_read,
        areas=builder.areas,
    )


def _all_faults(source: ScenarioSource, error: ValidationError) -> list[str]:
    """Return a message for each schema fault, then for each independent fault in the inputs.

    The latter, in grids and series, are found by building the system from a lenient reading.
    """
    faults, intended_keys = explain_errors(error)
    messages = [source.locate(key, cause) for key, cause in faults.items()]
    faulty_keys = {*faults, *intended_keys}
    if any(_BASIC_KEYS.intersection(key) for key in faulty_keys):
        return messages

    def is_independent(fault: KeyedError | InputError) -> bool:
        if isinstance(fault, InputError):  # It lies in a file, and has no key to compare.
            return not any(_SERIES_KEYS.intersection(key) for key in faulty_keys)
        return not any(fault.key[: len(key)] == key for key in faulty_keys)

    with contextlib.suppress(ValidationError):
        settings = Scenario.model_validate(source.data, context=LENIENT)
        builder = SystemBuilder(settings, source.folder_of)
        builder.build()
        messages += _messages(source, list(filter(is_independent, builder.faults.found)))
    return messages


def _messages(source: ScenarioSource, faults: list[KeyedError | InputError]) -> list[str]:
    """Return the faults' messages without repeats, each led by its place."""
    messages = [
        source.locate(fault.key, str(fault)) if isinstance(fault, KeyedError) else str(fault)
        for fault in faults
    ]
    return list(dict.fromkeys(messages))


def bundled_scenarios() -> dict[str, str]:
    """List the scenarios that come with the package.

    Returns:
        Each scenario's description by its name. The name can stand in for the path of a scenario
        file, also under `extends`.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> "ieee30" in cosim.bundled_scenarios()
        True
    """
    return {name: ScenarioSource(path, {}).data["description"] for name, path in BUNDLED.items()}


def init_scenario(path: str | os.PathLike[str], name: str = DEFAULT_SCENARIO) -> Path:
    """Copy a bundled scenario to a new file, as a starting point for your own.

    Args:
        path: The file to write, or an existing folder in which to write `<name>.yaml`. Missing
            parent folders are created.
        name: The scenario to copy, from `bundled_scenarios`.

    Returns:
        The path of the new file.

    Raises:
        InputError: If no bundled scenario has that name, or the file exists already or cannot be
            written.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> path = cosim.init_scenario("mine.yaml")
        >>> loaded = cosim.load_scenario(path)
    """
    if name not in BUNDLED:
        raise InputError(f"no bundled scenario is named '{name}'. {did_you_mean(name, BUNDLED)}")
    target = Path(path) / BUNDLED[name].name if Path(path).is_dir() else Path(path)
    if os.path.lexists(target):
        raise InputError(f"{target} exists already. Choose another path, or delete the file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(BUNDLED[name].read_bytes())
    except OSError as error:
        cause = f"cannot be written ({error.strerror}). Choose another path."
        raise InputError(f"{target}: {cause}") from error
    return target
