"""What `study`, `flexibility` and `site-storage` find: tables, with a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import InputError
from simulators.recording.own_files import write_own
from tso_dso_cosim.results.layout import assessment_files
from tso_dso_cosim.results.manifest import Manifest, read_manifest, write_manifest
from tso_dso_cosim.results.writers import write_csv


@dataclass(frozen=True)
class Assessment:
    """The findings of `study`, `flexibility` or `site_storage`.

    Attributes:
        folder: Where the tables and the report were written.
        kind: `"study"`, `"flexibility"` or `"siting"`.
        tables: The tables by name, as in the folder's CSV files. The function that returned the
            assessment lists them, and docs/assessments.md and docs/study.md explain them.
        facts: What is not in a table, such as the scenario's name or the chosen storage plan.
    """

    folder: Path
    kind: str
    tables: dict[str, pd.DataFrame]
    facts: dict[str, Any]

    @property
    def currency(self) -> str:
        """The scenario's `currency`, which is empty if it names none."""
        return str(self.facts.get("currency", ""))


def begin_assessment(
    folder: Path, kind: Any, parts: Sequence[str] = (), files: Sequence[str] = ()
) -> None:
    """Write a manifest that marks the folder as this program's, before anything else goes in."""
    write_manifest(folder, Manifest(kind=kind, parts=list(parts), files=list(files)))


def finish_assessment(
    folder: Path, tables: dict[str, pd.DataFrame], facts: dict[str, Any]
) -> Assessment:
    """Write the tables, then the facts that mark the assessment as finished, and return it.

    Each table is written as CSV and as Parquet. The report reads the Parquet copy, which keeps
    types and names as they are.
    """
    before = read_manifest(folder)
    files = [*before.files, *assessment_files(list(tables))]
    write_manifest(folder, before.model_copy(update={"files": files}))
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
        write_own(folder / f"{name}.parquet", table.to_parquet(index=False))
    write_manifest(folder, before.model_copy(update={"files": files, "facts": facts}))
    return Assessment(folder, before.kind, tables, facts)


def open_assessment(folder: Path) -> Assessment:
    """Read a finished assessment from its folder, or raise `InputError`."""
    manifest = read_manifest(folder)
    if not manifest.facts:
        raise InputError(f"{folder}: the {manifest.kind} did not finish. Run it again.")
    stored = [folder / name for name in manifest.files if name.endswith(".parquet")]
    return Assessment(
        folder, manifest.kind, {p.stem: pd.read_parquet(p) for p in stored}, manifest.facts
    )
