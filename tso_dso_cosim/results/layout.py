"""The names that a command's output takes up in its folder."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from simulators.failures import FAILED_ROUND
from simulators.recording.checkpoint import CHECKPOINT
from simulators.recording.own_files import folder_fault
from simulators.recording.tables import TABLES
from tso_dso_cosim.results.manifest import MANIFEST
from tso_dso_cosim.results.run import GRIDS, SCENARIO, SUMMARY
from tso_dso_cosim.results.stretches import FIRST_STATE, LAST_STATE, STRETCH_FOLDER

REPORT = "report.html"
COMPARISON_TABLES = ("comparison.csv", "runs.csv", "differences.csv")
SWEEP_TABLE = "sweep.csv"
DAY_FILE = re.compile(r"day-(\d{4})\.parquet")


@dataclass(frozen=True)
class Layout:
    """What a command may write into a folder.

    Attributes:
        files: The names of the files directly in it.
        parts: The layouts of the runs, comparisons or sweeps within it, by relative path.
        is_run: Whether it also has a file for each table and day, and may have stretches.
    """

    files: Sequence[str]
    parts: Mapping[str, "Layout"] = field(default_factory=dict)
    is_run: bool = False

    def with_report(self, report: bool) -> "Layout":
        """Return a copy that also has the report, if one is to be written."""
        return Layout([*self.files, *[REPORT] * report], self.parts, self.is_run)


RUN = Layout((CHECKPOINT, FAILED_ROUND, SCENARIO, GRIDS, SUMMARY), is_run=True)
STRETCH = Layout((FIRST_STATE, LAST_STATE, *RUN.files), is_run=True)


def comparison_layout(runs: Sequence[str]) -> Layout:
    """Return the layout of a comparison whose runs have these folders."""
    return Layout((*COMPARISON_TABLES, MANIFEST), dict.fromkeys(runs, RUN))


def assessment_files(tables: Sequence[str]) -> list[str]:
    """Name the files that hold an assessment's tables."""
    return [f"{name}.{end}" for name in tables for end in ("csv", "parquet")]


def day_files(run: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield each table's folder that is within a run's, with the days' names that are taken."""
    for name in TABLES:
        folder = run / "tables" / name
        if not folder_fault(run, f"tables/{name}") and folder.is_dir():
            yield folder, sorted(filter(DAY_FILE.fullmatch, os.listdir(folder)))


def stretch_layouts(run: Path) -> dict[str, Layout]:
    """Return the layout of each stretch whose name is taken in a run's folder."""
    return dict.fromkeys(sorted(filter(STRETCH_FOLDER.fullmatch, os.listdir(run))), STRETCH)
