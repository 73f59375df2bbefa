"""Writes result tables for other tools."""

import os
from pathlib import Path

import pandas as pd

from analysis.results import runs_in
from scenarios.errors import InputError, suggest
from simulators.tables import TABLES

_FORMATS = ("csv", "parquet")
_FORMULA_START = r"^(?=\s*[=+\-@]|[\t\r])"


def export(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    format: str = "csv",
    overwrite: bool = False,
) -> list[Path]:
    """Write one file for each table into the folder `out`, and return the files.

    `run` is the folder of a run or of a comparison, whose tables gain a column `arrangement`.
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format '{format}'. {suggest(format, _FORMATS)}")
    runs = runs_in(Path(run))
    for one in runs:
        if not one.summary.complete:
            raise InputError(f"{one.folder}: the run did not finish. Run it again.")
    names = [one.summary.arrangement for one in runs]
    if len(set(names)) < len(names):
        raise InputError(f"{run}: holds unrelated runs. Give the folder of one of them.")
    paths = {name: Path(out) / f"{name}.{format}" for name in TABLES}
    for path in paths.values():
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists. Choose another folder with --out, or pass --overwrite."
            )

    tables = {}
    for name in TABLES:
        stacked = pd.concat([one.table(name) for one in runs], keys=names, names=["arrangement"])
        tables[name] = stacked.reset_index(0, drop=runs[0].folder == Path(run))
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be used as a folder ({error.strerror})"
        raise InputError(f"{out}: {cause}. Choose another with --out.") from error
    for name, table in tables.items():
        if format == "csv":
            write_csv(table, paths[name])
        else:
            table.to_parquet(paths[name], index=False)
    return list(paths.values())


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table.replace(_FORMULA_START, "'", regex=True).to_csv(
        path, index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n"
    )
