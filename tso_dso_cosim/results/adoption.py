"""Recognises our output by its content, in folders without a ledger, such as those of 0.1.0."""

import csv
import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from scenarios.files.yaml_file import dump, parse_yaml
from simulators.failures import FAILED_ROUND, SavedRound
from simulators.recording.checkpoint import CHECKPOINT, Checkpoint
from simulators.recording.own_files import Ledger, digest_of, is_plain_file, record
from simulators.recording.tables import TABLES
from tso_dso_cosim.results.comparison import open_comparison
from tso_dso_cosim.results.layout import COMPARISON_TABLES, REPORT, SWEEP_TABLE, day_files
from tso_dso_cosim.results.manifest import MANIFEST, read_manifest
from tso_dso_cosim.results.run import GRIDS, SCENARIO, SUMMARY, open_run
from tso_dso_cosim.results.sweep import open_sweep
from tso_dso_cosim.results.writers import csv_text

_Test = Callable[[Path], object]
"""Returns something true if a file is ours. If it is not, it may also fail to read it."""

_REPORT_HEAD = (
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; script-src '
    "'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">\n"
    '<link rel="icon" href="data:,">'
)
_COPY_SECONDS = 10
"""How far apart the times of two files may come to lie when their folder is copied."""


def marker_of(folder: Path) -> str | None:
    """Name the manifest or the summary that shows a folder to hold our output, if one does."""
    ledger = Ledger(folder)
    tests: dict[str, _Test] = {
        MANIFEST: lambda _: "result_format_version" in read_manifest(folder).model_fields_set,
        SUMMARY: lambda _: "tso-dso-cosim" in open_run(folder).summary.versions,
    }
    for name, test in tests.items():
        if (ledger.lists(name) and (folder / name).exists()) or _passes(folder / name, test):
            return name
    return None


def adopt(folder: Path) -> None:
    """Enter into the ledger what is ours by its content, if the folder's output is not there yet.

    The parts of a comparison, a sweep or an assessment are left to calls of their own.
    """
    marker = marker_of(folder)
    if marker is None or Ledger(folder).lists(marker):
        return
    if marker == SUMMARY:
        tests = _run_tests(folder)
        for table, names in day_files(folder):
            _enter(table, dict.fromkeys(names, partial(_is_day, open_run(folder).summary.days)))
    else:
        tests = _listed_tests(folder)
    _enter(folder, tests | {REPORT: _is_report, marker: is_plain_file})


def _enter(folder: Path, tests: dict[str, _Test]) -> None:
    ledger = Ledger(folder)
    names = [n for n, test in tests.items() if not ledger.lists(n) and _passes(folder / n, test)]
    if names:
        record(folder, {name: digest_of(folder / name) for name in names})


def _passes(path: Path, test: _Test) -> bool:
    try:
        return is_plain_file(path) and bool(test(path))
    except (OSError, ValueError, LookupError, TypeError, csv.Error, pa.ArrowException):
        return False


def _run_tests(folder: Path) -> dict[str, _Test]:
    summary = open_run(folder).summary
    stated = {"name": summary.scenario, "days": summary.days, "seed": summary.seed}
    return {
        SCENARIO: partial(_is_scenario, folder / SUMMARY, stated),
        GRIDS: lambda path: set(json.loads(path.read_bytes())) == {"networks", "dso_buses"},
        CHECKPOINT: lambda path: Checkpoint.model_validate_json(path.read_bytes()),
        FAILED_ROUND: lambda path: SavedRound.model_validate_json(path.read_bytes()),
    }


def _listed_tests(folder: Path) -> dict[str, _Test]:
    """Return a test for each file that a manifest of this kind can list."""
    manifest = read_manifest(folder)
    if manifest.kind == "comparison":
        return dict.fromkeys(COMPARISON_TABLES, _is_comparison_table)
    if manifest.kind == "sweep":
        return {SWEEP_TABLE: lambda path: _has_columns_of(path, open_sweep(folder).table)}
    tests: dict[str, _Test] = {
        ".csv": _has_twin,
        ".parquet": _has_twin,
        ".yaml": partial(_is_scenario, folder / MANIFEST, {}),
    }
    paths = [Path(name) for name in manifest.files if Path(name).name == name]
    return {path.name: tests[path.suffix] for path in paths if path.suffix in tests}


def _is_scenario(marker: Path, stated: dict[str, object], path: Path) -> bool:
    """Say whether a scenario has our formatting, these values, and no edit later than `marker`."""
    text = path.read_bytes().decode()
    data = parse_yaml(text, path)[0]
    return (
        "format_version" in data
        and all(data[key] == value for key, value in stated.items())
        and dump(data) == text
        and path.stat().st_mtime <= marker.stat().st_mtime + _COPY_SECONDS
    )


def _is_day(days: int, path: Path) -> bool:
    """Say whether a file has its table's columns, and none of the notes that pandas would add."""
    with path.open("rb") as file:
        schema = parquet.read_schema(file)
    known = TABLES[path.parent.name].schema
    is_within_run = 1 <= int(path.stem.removeprefix("day-")) <= days
    return is_within_run and not schema.metadata and all(column in known for column in schema)


def _is_report(path: Path) -> bool:
    text = path.read_text(encoding="utf-8")
    return _REPORT_HEAD in text[:1000] and text.rstrip().endswith("</script>\n</body>\n</html>")


def _is_comparison_table(path: Path) -> bool:
    comparison = open_comparison(path.parent)
    tables = comparison.table.reset_index(), comparison.by_seed, comparison.differences
    return _has_columns_of(path, tables[COMPARISON_TABLES.index(path.name)])


def _has_columns_of(path: Path, table: pd.DataFrame) -> bool:
    """Say whether a CSV file has our line ends, and only columns that `table` has today."""
    text = path.read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(text))
    return (
        "\r" not in text
        and "arrangement" in header
        and set(header) <= set(table.columns)
        and all(len(row) == len(header) for row in rows)
    )


def _has_twin(path: Path) -> bool:
    """Say whether an assessment's table is the same in its CSV file and in its Parquet file."""
    table = pd.read_parquet(path.with_suffix(".parquet"))
    return path.with_suffix(".csv").read_bytes().decode() == csv_text(table)
