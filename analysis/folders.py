"""Output folders. Nothing is overwritten unasked, and only our own files are ever deleted."""

import contextlib
import itertools
import os
import re
from pathlib import Path

from analysis.results import SUMMARY, Run, runs_in
from scenarios.errors import InputError
from simulators.tables import TABLES

COMPARISON = "comparison.csv"
SCENARIO = "scenario.yaml"


def claim_folder(out: str | os.PathLike[str] | None, name: str, overwrite: bool) -> Path:
    """`out`, ready to be written into, or else a new folder under `results`."""
    folder = Path("results", re.sub(r"[^\w-]+", "_", name)[:80]) if out is None else Path(out)
    try:
        if out is None and not overwrite:
            return _new_folder(folder)
        if folder.is_dir() and any(folder.iterdir()):
            _clear(folder, overwrite)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be used as a folder ({error.strerror})"
        raise InputError(f"{folder}: {cause}. Choose another with --out.") from error
    return folder


def _new_folder(base: Path) -> Path:
    base.parent.mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = base if number == 1 else base.with_name(f"{base.name}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _clear(folder: Path, overwrite: bool) -> None:
    if not overwrite:
        raise InputError(f"{folder} is not empty. Choose another with --out, or pass --overwrite.")
    try:
        runs = runs_in(folder)
    except InputError:
        runs = []
    # A comparison's runs are named after their arrangements. Others were put there one by one.
    if not runs or any(r.folder not in (folder, folder / r.summary.arrangement) for r in runs):
        cause = "holds something other than one run or comparison, so it is not overwritten"
        raise InputError(f"{folder} {cause}. Choose another with --out.")
    for run in runs:
        _delete(run)
        if run.folder != folder:
            (folder / COMPARISON).unlink(missing_ok=True)
            _remove_if_empty(run.folder)


def _delete(run: Run) -> None:
    for name in TABLES:
        for path in (run.folder / "tables" / name).glob("day-*.parquet"):
            path.unlink()
        _remove_if_empty(run.folder / "tables" / name)
    _remove_if_empty(run.folder / "tables")
    for name in (SCENARIO, SUMMARY):
        (run.folder / name).unlink(missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
