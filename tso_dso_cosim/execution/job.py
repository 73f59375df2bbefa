"""One run as a self-contained job: all that another process or machine needs to carry it out."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from market.logs import get_logger
from scenarios import InputError
from scenarios.files.yaml_file import format_key, parse_yaml
from scenarios.loading import BuiltScenario
from scenarios.schema.scenario import WARM_UP_DAYS
from scenarios.system import System
from simulators.failures import FAILED_ROUND
from simulators.recording.checkpoint import CHECKPOINT
from simulators.recording.own_files import is_among, remove_own, write_own
from simulators.recording.tables import RESULT_FORMAT_VERSION
from simulators.world import OwnDsos, simulate
from tso_dso_cosim import __version__
from tso_dso_cosim.execution.outside_code import consent_needed, doubts, outside_code, unsplittable
from tso_dso_cosim.results.locking import locked
from tso_dso_cosim.results.run import GRIDS, SCENARIO, SUMMARY, Run, open_run, write_summary
from tso_dso_cosim.results.stretches import FIRST_STATE, LAST_STATE, Split, Stretch
from tso_dso_cosim.results.summary import Summary, compute_totals

_log = get_logger(__name__)

PROGRAM = "tso-dso-cosim"
_MAX_CHANGES_SHOWN = 6
_ASSUMED = "The run was resumed with --assume-unchanged"
_NOT_INSTALLED = "not installed"
_LIBRARIES = (
    "highspy",
    "mosaik",
    "numpy",
    "pandapower",
    "pandas",
    "pyomo",
    "scipy",
    "simpy",
)


@dataclass(frozen=True)
class Job:
    """A run, or one stretch of a run, that is yet to be carried out. It can be pickled.

    Attributes:
        folder: Where the results go.
        system: The built scenario, with its grids and series.
        scenario_yaml: The text of the run's `scenario.yaml`.
        summary: The run's summary as it stands at the start: incomplete, and without totals.
        assume_unchanged: Whether the user vouches that outside code behaves as it did in the days
            that the folder holds.
    """

    folder: Path
    system: System
    scenario_yaml: str
    summary: Summary
    assume_unchanged: bool = False

    @classmethod
    def of(
        cls,
        loaded: BuiltScenario,
        arrangement: str,
        folder: Path,
        own_dsos: OwnDsos | None = None,
        *,
        allow_remote: bool = False,
        assume_unchanged: bool = False,
    ) -> "Job":
        """Make the job that runs a scenario under one arrangement. Nothing is written yet.

        Raises `InputError` if the scenario cannot be run so, or names a simulator beyond loopback
        without `allow_remote`.
        """
        loaded.require_runnable(arrangement)
        if not allow_remote and (faults := consent_needed(loaded)):
            raise InputError("\n".join(faults))
        system = loaded.system
        feed = loaded.system.simulators.wind_feed
        # Where a simulator runs changes no number.
        fingerprinted = [arrangement, system.model_dump_json(exclude={"simulators"})]
        fingerprinted.append(loaded.settings.currency)
        if feed:
            fingerprinted.append(feed.model_dump_json(exclude={"address"}))
        split = None
        if stretch_days := loaded.settings.stretch_days:
            if faults := unsplittable(loaded, own_dsos or {}):
                raise InputError("\n".join(faults))
            warm_up_days = loaded.settings.warm_up_days or WARM_UP_DAYS
            split = Split(stretch_days=stretch_days, warm_up_days=warm_up_days)
            fingerprinted.append(split.model_dump_json())
        summary = Summary(
            result_format_version=RESULT_FORMAT_VERSION,
            scenario=loaded.name,
            arrangement=arrangement,
            days=loaded.days,
            seed=loaded.seed,
            versions=versions(),
            input_sha256=loaded.input_hashes(),
            notes=loaded.notes,
            filled_gaps=loaded.filled_gaps,
            timezone=system.calendar.timezone,
            currency=loaded.settings.currency,
            fingerprint=hashlib.sha256("".join(fingerprinted).encode()).hexdigest(),
            outside_code=outside_code(system.simulators, arrangement, own_dsos or {}),
            split=split,
        )
        return cls(folder, system, loaded.resolved_yaml(arrangement), summary, assume_unchanged)

    def __str__(self) -> str:
        summary = self.summary
        whole = f"{summary.scenario} under {summary.arrangement} with seed {summary.seed}"
        return f"{summary.stretch} of {whole}" if summary.stretch else whole

    def for_stretch(self, stretch: Stretch) -> "Job":
        """Return the job of one of this run's stretches, in a folder within its own."""
        fingerprint = hashlib.sha256(f"{self.summary.fingerprint}{stretch.name}".encode())
        own = {"split": None, "stretch": stretch, "fingerprint": fingerprint.hexdigest()}
        summary = self.summary.model_copy(update=own)
        return replace(self, folder=self.folder / stretch.name, summary=summary)

    @property
    def inputs(self) -> list[Path]:
        """The scenario, grid and series files."""
        return [Path(name) for name in self.summary.input_sha256]

    def is_done(self) -> bool:
        """Say whether the folder already holds this run, complete.

        Raises:
            InputError: If it holds a run with other inputs, or one that another version of
                this program or of HiGHS cannot have simulated alike, or days in which outside code
                took part that is not known to be the same.
        """
        if not (self.folder / SUMMARY).exists():
            if (self.folder / CHECKPOINT).exists():
                raise InputError(
                    f"{self.folder}: has a checkpoint, but no {SUMMARY} that says of which run. "
                    "Choose another --out, or pass --overwrite to start anew."
                )
            return False
        before = open_run(self.folder).summary
        is_same = before.fingerprint == self.summary.fingerprint
        version = before.versions.get(PROGRAM)
        # A run that was started in a bare checkout may have recorded no version of ours.
        goes_on = is_same and (before.complete or version == _NOT_INSTALLED)
        if version != __version__ and not goes_on:
            raise InputError(
                f"{self.folder}: holds a run that this version cannot resume: {PROGRAM} was "
                f"{version} and is {__version__}, and the two may simulate a day differently. Its "
                "finished days still open. Choose another --out, or pass --overwrite to start anew."
            )
        changes = [] if is_same else self._changes(before)
        solvers = before.versions.get("highspy"), self.summary.versions["highspy"]
        if not before.complete and solvers[0] != solvers[1]:
            changes.append(f"highspy was {solvers[0]} and is {solvers[1]}")
        if changes:
            shown = "; ".join(changes[:_MAX_CHANGES_SHOWN])
            if len(changes) > _MAX_CHANGES_SHOWN:
                shown += f"; and {len(changes) - _MAX_CHANGES_SHOWN} more"
            raise InputError(
                f"{self.folder}: holds a run with other inputs: {shown}. Undo that, choose another "
                "--out, or pass --overwrite to start anew."
            )
        if not self.assume_unchanged and (unknown := self._doubts(before)):
            raise InputError(
                f"{self.folder}: holds days that may not be this run's: {unknown}. Choose another "
                "--out, or pass --overwrite to start anew. If you know that those days would come "
                "out the same, pass --assume-unchanged (in Python, assume_unchanged=True)."
            )
        return before.complete

    def with_history(self) -> "Job":
        """Return a copy whose notes say what was taken on trust, each time the run was resumed."""
        if not (self.folder / SUMMARY).exists():
            return self
        before = open_run(self.folder)
        days = before.finished_days
        notes = [note for note in before.summary.notes if days and note.startswith(_ASSUMED)]
        if unknown := self._doubts(before.summary):
            notes.append(f"{_ASSUMED} after day {days}, although {unknown}.")
        return self.with_notes(notes)

    def with_notes(self, notes: Iterable[str]) -> "Job":
        """Return a copy whose summary has these notes too."""
        notes = list(dict.fromkeys([*self.summary.notes, *notes]))
        return replace(self, summary=self.summary.model_copy(update={"notes": notes}))

    def prepare_folder(self) -> None:
        """Write the scenario, the grids and a summary that marks the run as incomplete."""
        self.folder.mkdir(parents=True, exist_ok=True)
        write_summary(Run(self.folder, self.summary))
        if not is_among(self.folder / SCENARIO, self.inputs):
            write_own(self.folder / SCENARIO, self.scenario_yaml)
        layout = self.system.timeline.model_dump(mode="json", include={"networks", "dso_buses"})
        write_own(self.folder / GRIDS, json.dumps(layout))
        remove_own(self.folder / FAILED_ROUND)

    def run(self, progress: Callable[[float], None], own_dsos: OwnDsos | None = None) -> Run:
        """Simulate the run, from the folder's checkpoint if it has one, and write its totals.

        `progress` is called with the share that is done. An error is recorded in the summary, and
        raised again. A run in stretches needs `run_all` instead.
        """
        assert not self.summary.split
        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            self.prepare_folder()
            try:
                self._simulate(progress, own_dsos)
            except BaseException as error:
                self.note_failure(error)
                raise
            return self.finish()

    def finish(self) -> Run:
        """Mark the folder as complete, with the totals of its tables unless it is a stretch's."""
        summary = self.summary.model_copy(update={"complete": True})
        if not summary.stretch:
            table = Run(self.folder, summary).table
            totals = compute_totals(
                table, summary.days, summary.arrangement, self.system.networks, summary.currency
            )
            summary = summary.model_copy(update={"totals": totals})
        finished = Run(self.folder, summary)
        write_summary(finished)
        remove_own(self.folder / CHECKPOINT)
        _log.info("Finished the run of %s", self)
        return finished

    def note_failure(self, error: BaseException) -> None:
        """Record in the folder's summary, and in the log, what stopped the run."""
        if isinstance(error, KeyboardInterrupt):
            cause = "it was interrupted"
        else:
            cause = str(error) or type(error).__name__
        _log.info("The run of %s failed: %s", self, cause)
        with contextlib.suppress(OSError, InputError):  # a full disk, or a file in the way
            write_summary(Run(self.folder, self.summary.model_copy(update={"error": cause})))

    def _simulate(self, progress: Callable[[float], None], own_dsos: OwnDsos | None) -> None:
        """Simulate the days that are missing. A stretch halts at each joint, to keep its state."""
        stretch = self.summary.stretch
        days = stretch.simulated if stretch else range(self.summary.days)
        halts: dict[int, str | None] = {days.stop: None}
        if stretch:
            halts = {stretch.first_day: FIRST_STATE, stretch.end_day: LAST_STATE}
        run = Run(self.folder, self.summary)
        if done := run.finished_days:
            _log.info("Resuming the run of %s after day %d of %d", self, done, self.summary.days)
        else:
            _log.info("Starting the run of %s in %s", self, self.folder)
        for end_day, state_file in halts.items():
            so_far = range(days.start, end_day)
            if run.finished_days < end_day:
                report = partial(_report_part, progress, len(so_far) / len(days))
                arrangement = self.summary.arrangement
                simulate(self.system, arrangement, self.folder, report, own_dsos, so_far)
            if state_file and so_far and run.finished_days == end_day:
                write_own(self.folder / state_file, (self.folder / CHECKPOINT).read_bytes())

    def _doubts(self, before: Summary) -> str:
        """Say which outside code may have changed since the days in the folder, if it has any."""
        found = "; ".join(doubts(before.outside_code, self.summary.outside_code))
        # A later stretch may have days although the first has none.
        return found if found and (before.split or Run(self.folder, before).finished_days) else ""

    def _changes(self, before: Summary) -> list[str]:
        """Describe how this job's inputs differ from those of the run in its folder."""
        path = self.folder / SCENARIO
        changes = list[str]()
        if path.is_file():
            old = parse_yaml(path.read_text("utf-8"), path)[0]
            new = parse_yaml(self.scenario_yaml, path)[0]
            changes += _differences(old, new, ())
        files = list(self.summary.input_sha256.items())
        if changes:
            # The first is the scenario file itself, whose changed keys are listed already.
            files = files[1:]
        for name, digest in files:
            if before.input_sha256.get(name, digest) != digest:
                changes.append(f"the file {name} has changed")
        return changes or ["a grid from a library has changed"]


def _report_part(progress: Callable[[float], None], part: float, share: float) -> None:
    progress(part * share)


def _differences(old: Any, new: Any, key: tuple[Any, ...]) -> Iterator[str]:
    """Describe each changed value below `key`, except for where the simulators run."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, (*key, i))
    elif old != new and key[:1] != ("simulators",):
        plain = not any(isinstance(value, dict | list) for value in (old, new))
        yield format_key(key) + (
            f" was {_shown(old)} and is {_shown(new)}" if plain else " has changed"
        )


def _shown(value: Any) -> str:
    return "not given" if value in (None, "") else str(value)


def versions() -> dict[str, str]:
    """Return the installed versions of Python, this program and the libraries that it runs on."""
    found = {"python": platform.python_version(), PROGRAM: __version__}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = _NOT_INSTALLED
    return found
