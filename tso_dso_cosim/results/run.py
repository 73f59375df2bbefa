"""A run's folder, opened."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from scenarios.errors import InputError, did_you_mean
from simulators.recording.checkpoint import CHECKPOINT, read_checkpoint
from simulators.recording.day_files import day_file
from simulators.recording.own_files import write_own
from simulators.recording.tables import RESULT_FORMAT_VERSION, TABLES
from tso_dso_cosim.results.summary import Summary, Totals

SUMMARY = "summary.json"
SCENARIO = "scenario.yaml"
GRIDS = "grids.json"


class _NoSuchDay(InputError, IndexError):
    """A day that a run does not have."""


@dataclass(frozen=True)
class Run:
    """One scenario's results under one arrangement, read from their folder on demand.

    `run` returns one, and `open_run` opens one from its folder.

    Attributes:
        folder: The folder that holds `summary.json`, `scenario.yaml` and the tables.
        summary: What was run, with which inputs and versions, and whether it finished.
    """

    folder: Path
    summary: Summary

    @property
    def totals(self) -> Totals:
        """The costs, energies, certificates and warnings of the whole run.

        Raises:
            InputError: If the run did not finish.
        """
        self._require_whole()
        if self.summary.totals is None:
            raise InputError(f"{self.folder}: the run did not finish. Run it again with --resume.")
        return self.summary.totals

    @property
    def finished_days(self) -> int:
        """The number of days whose tables are written: all of them, if the run is complete.

        Of a run in stretches, they are the days before the first that is missing.

        Raises:
            InputError: If an incomplete run's checkpoint is damaged.
        """
        if self.summary.complete:
            return self.summary.stretch.end_day if self.summary.stretch else self.summary.days
        for stretch in self.summary.stretches:
            part = self.folder / stretch.name
            reached = open_run(part).finished_days if (part / SUMMARY).exists() else 0
            if reached < stretch.end_day or stretch.end_day == self.summary.days:
                return max(reached, stretch.first_day)
        try:
            checkpoint = read_checkpoint(self.folder)
        except ValueError as error:
            raise InputError(
                f"{self.folder / CHECKPOINT}: is damaged. Run the scenario anew."
            ) from error
        return checkpoint.days if checkpoint else 0

    def table(self, name: str, day: int | None = None) -> pd.DataFrame:
        """Read one of the result tables. An incomplete run gives its finished days.

        docs/results.md gives each column's unit and sign. Periods differ in length, so weight power
        by the column `minutes` to get energy.

        Args:
            name: `"rounds"`, `"certificates"`, `"passes"`, `"exchange"`, `"settlement"`,
                `"dispatch"`, `"prices"`, `"reserve"`, `"wind"`, `"buses"`, `"branches"`,
                `"events"` or `"joints"`.
            day: The only day to read, counted from 0. Default: all finished days.

        Returns:
            A new data frame in the long layout, with `time` in UTC. A table or a column that is
            newer than the run is empty.

        Raises:
            InputError: If there is no such table, one of its files is missing or damaged, or `day`
                is not among the finished days. In that last case it is an `IndexError` too.
        """
        if name not in TABLES:
            raise InputError(f"there is no table '{name}'. {did_you_mean(name, TABLES)}")
        self._require_whole()
        folder = self.folder / "tables" / name
        parts = [TABLES[name].schema.empty_table()]
        days = range(self.finished_days)
        if day is not None and not -len(days) <= day < len(days):
            remedy = f"Give 0 to {days[-1]}." if days else "Run it again with --resume."
            raise _NoSuchDay(f"{self.folder}: day {day} is not among the finished days. {remedy}")
        paths = [self._path(name, d) for d in (days if day is None else [days[day]])]
        paths = [path for path in paths if path.is_file() or self._is_due(name, path.name)]
        missing = sum(not path.is_file() for path in paths)
        if missing:
            cause = f"lacks {missing} of the run's days"
            raise InputError(f"{folder}: {cause}. Restore the folder, or run it again.")
        for path in paths:
            try:
                with path.open("rb") as file:
                    parts.append(parquet.read_table(file, schema=TABLES[name].schema))
            except (OSError, pa.ArrowException) as error:
                cause = f"cannot be read ({error})"
                raise InputError(f"{path}: {cause}. Restore it, or run it again.") from error
        return pa.concat_tables(parts).to_pandas()

    def _require_whole(self) -> None:
        if self.summary.stretch:
            raise InputError(
                f"{self.folder}: holds only {self.summary.stretch} of a run in stretches. Open "
                "the folder above it."
            )

    def _path(self, name: str, day: int) -> Path:
        """Return a day's file, which stays in its stretch's folder until the run is complete."""
        folder = self.folder
        if self.summary.split and not self.summary.complete:
            folder /= self.summary.stretches[day // self.summary.split.stretch_days].name
        return folder / "tables" / name / day_file(day)

    def _is_due(self, name: str, file: str) -> bool:
        """Say whether a table must have this day's file."""
        if name == "joints":
            firsts = [day_file(stretch.first_day) for stretch in self.summary.stretches[1:]]
            return self.summary.complete and file in firsts
        return not self._predates(name, file)

    def _predates(self, name: str, file: str) -> bool:
        """Say whether a day's file was written by a version that had no such table."""
        column = TABLES[name].came_with
        if column is None:
            return False
        try:
            with (self.folder / "tables" / "rounds" / file).open("rb") as rounds:
                return column not in parquet.read_schema(rounds).names
        except (OSError, pa.ArrowException):
            return False


def write_summary(run: Run) -> None:
    """Write a run's `summary.json` into its folder."""
    write_own(run.folder / SUMMARY, run.summary.model_dump_json(indent=2) + "\n")


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open the run that is stored in a folder, whether or not it finished.

    Args:
        folder: A folder that `run` wrote, or a run's folder within a comparison or a sweep.

    Returns:
        The run. Its tables are read only when they are asked for.

    Raises:
        InputError: If the folder's `summary.json` is missing, damaged or of a newer format.
    """
    path = Path(folder) / SUMMARY
    if not path.is_file():
        raise InputError(f"{folder}: there is no {SUMMARY} here. Give a folder that a run wrote.")
    try:
        data = json.loads(path.read_bytes())
        version = data["result_format_version"]
        newer = version > RESULT_FORMAT_VERSION
        summary = None if newer else Summary.model_validate(data)
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = "is damaged, or is not a run's summary"
        raise InputError(f"{path}: {cause}. Restore it, or run the scenario again.") from error
    if summary is None:
        cause = f"has format {version}, and this version reads up to {RESULT_FORMAT_VERSION}"
        raise InputError(f"{path}: {cause}. Upgrade tso-dso-cosim.")
    return Run(Path(folder), summary)
