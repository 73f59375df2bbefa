"""Writes result tables for other tools."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from market.logs import get_logger
from scenarios.errors import InputError, did_you_mean
from scenarios.schema.section import require_known_zone
from simulators.recording.own_files import Ledger, raise_faults, write_own
from simulators.recording.tables import RECORDED_TABLES, TABLES
from tso_dso_cosim.results.currency import unit_in
from tso_dso_cosim.results.load import labelled_runs, open_results
from tso_dso_cosim.results.output_folder import Location
from tso_dso_cosim.results.resample import localise, period_edges, pivot_wide, resample_table
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.store_levels import start_levels_mwh
from tso_dso_cosim.results.writers import write_csv, write_excel

_log = get_logger(__name__)

_FORMATS = ("csv", "parquet", "xlsx")
_MERGING = {
    "power": "mean over time, with 0 where there is no row",
    "mean": "mean over time",
    "sum": "sum",
    "last": "value at the end, on a straight line within a stored period",
    "none": "left out",
    "key": "",
}


def export(
    run: Location,
    out: Location,
    *,
    format: str = "csv",
    tables: Sequence[str] | None = None,
    operators: Sequence[str] | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    resample: str | None = None,
    timezone: str = "UTC",
    wide: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write result tables as CSV, Parquet or Excel, with a dictionary of their units and signs.

    A comparison's tables gain the columns `arrangement` and `seed`, and a sweep's also its keys. An
    incomplete run gives its finished days. docs/results.md describes the tables.

    Args:
        run: The folder of a run, a comparison or a sweep.
        out: The folder for the files. For `"xlsx"` it may also be the workbook's own path.
        format: `"csv"` or `"parquet"`, with a file for each table, or `"xlsx"`, with a sheet for
            each.
        tables: The names of the tables to write. Default: all, with `joints` if a run was split.
        operators: Keep only the rows of these operators (`"tso"` or a DSO's name), in the tables
            that name one. Default: all.
        start: The first time that is included, as a datetime or as `"2026-01-15T06:00"`.
        end: The first time that is left out.
        resample: A new period length, such as `"15min"`, `"1h"`, `"1d"`, `"1w"` or `"1mo"`. Power
            is averaged, money summed, and a traded price weighted by its volume. `rounds`,
            `certificates`, `passes`, `events` and `joints` stay as they are.
        timezone: The zone of the output, and of a `start` or `end` that names none: `"UTC"`,
            `"local"` for the scenario's, or a name such as `"Europe/Berlin"`.
        wide: Whether to give each series a column, such as `town/chp/p_mw`, and each market a
            table.
        overwrite: Whether to replace the files of an earlier export, where they are unchanged.

    Returns:
        The files that were written.

    Raises:
        InputError: If an argument is invalid, the folder holds no finished day, nothing lies
            between `start` and `end`, a file is in the way, or a table is too wide for Excel.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> run = cosim.run("ieee30", arrangement="centralised")
        >>> files = cosim.export(run.folder, "hourly", tables=["dispatch"], resample="1h")
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format '{format}'. {did_you_mean(format, _FORMATS)}")
    for name in tables or ():
        if name not in TABLES:
            raise InputError(f"there is no table '{name}'. {did_you_mean(name, TABLES)}")
    runs = [
        (labels, stored)
        for labels, stored in labelled_runs(open_results(run))
        if stored.finished_days
    ]
    if not runs:
        raise InputError(f"{run}: no day has been finished. Run it again with --resume.")
    zone = _output_zone(timezone, runs[0][1])
    if operators:
        _require_operators(operators, [stored for _, stored in runs])

    selection = _Selection(operators, _moment(start, zone), _moment(end, zone), resample, zone)
    spans = [selection.span(stored) for _, stored in runs]
    frames: dict[str, pd.DataFrame] = {}
    is_split = any(stored.summary.split for _, stored in runs)
    chosen = list(tables or (TABLES if is_split else RECORDED_TABLES))
    for name in chosen:
        parts = [
            selection.rows(stored, name, span, labels)
            for (labels, stored), span in zip(runs, spans, strict=True)
        ]
        stacked = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        frames |= _wide_tables(name, stacked) if wide else {name: stacked}
    frames["dictionary"] = _data_dictionary(
        chosen, list(runs[0][0]), zone.key, runs[0][1].summary.currency
    )
    inputs = {Path(name) for _, stored in runs for name in stored.summary.input_sha256}
    paths = _write_files(frames, Path(out), format, overwrite, inputs)
    _log.info("Exported %d tables of %s to %s", len(frames), run, out)
    return paths


def _output_zone(timezone: str, run: Run) -> ZoneInfo:
    """Return the zone itself. Given its name, pandas would end summer time in 2037."""
    if timezone == "local":
        return ZoneInfo(run.summary.timezone)
    try:
        return ZoneInfo(require_known_zone(timezone.replace("utc", "UTC")))
    except ValueError as error:
        raise InputError(f"{error} Or write `local`.") from None


def _require_operators(operators: Sequence[str], runs: Sequence[Run]) -> None:
    known = list(dict.fromkeys(name for run in runs for name in run.table("settlement").operator))
    for name in operators:
        if name not in known:
            raise InputError(f"there is no operator '{name}'. {did_you_mean(name, known)}")


def _data_dictionary(
    tables: list[str], labels: list[str], zone: str, currency: str
) -> pd.DataFrame:
    """Tabulate each exported column's unit, meaning and sign, and how it is resampled."""
    rows = [("all", label, "", "Which run the row is of.", "") for label in labels]
    for name in tables:
        for key, column in TABLES[name].columns.items():
            how = _MERGING.get(
                column.over_time, f"mean weighted {column.over_time}, or else by time"
            )
            meaning = column.meaning.replace("`", "")
            unit = zone if key == "time" else unit_in(column.unit, currency)
            rows.append((name, key, unit, meaning, how if TABLES[name].is_series else ""))
    return pd.DataFrame(
        rows, columns=["table", "column", "unit", "meaning_and_sign", "resampled_as"]
    )


@dataclass(frozen=True)
class _Selection:
    """The operators, times, resolution and time zone that an export asks for."""

    operators: Sequence[str] | None
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    resample: str | None
    zone: ZoneInfo

    def span(self, run: Run) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the start and end of the part of a run that is exported, in the output's zone."""
        rounds = run.table("rounds").query("market == 'balancing'")
        first = rounds.time.min()
        last = (rounds.time + pd.to_timedelta(rounds.minutes, "min")).max()
        start = max(first, self.start or first)
        end = min(last, self.end or last)
        if start >= end:
            cause = f"the run lasts from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
            raise InputError(f"{run.folder}: nothing lies in that range of time: {cause}.")
        return start.tz_convert(self.zone), end.tz_convert(self.zone)

    def rows(
        self, run: Run, name: str, span: tuple[pd.Timestamp, pd.Timestamp], labels: dict[str, Any]
    ) -> pd.DataFrame:
        """Return the chosen rows of one of a run's tables, with `labels` as the first columns."""
        rows = run.table(name)
        table = TABLES[name]
        rows = rows.assign(time=rows.time.dt.tz_convert(self.zone))
        if self.operators:
            for column in {"operator", "dso"}.intersection(rows):
                rows = rows[rows[column].isin(self.operators)]
        if self.resample and table.is_series:
            edges = period_edges(self.resample, *span)
            rows = resample_table(rows, table, edges, span, _start_levels(run, rows))
        else:
            rows = rows[(rows.time >= span[0]) & (rows.time < span[1])]
        return rows.assign(**labels)[[*labels, *(c for c in rows if c not in labels)]]


def _start_levels(run: Run, rows: pd.DataFrame) -> dict[str, pd.Series]:
    if "stored_mwh" not in rows:
        return {}
    plans = run.table("rounds").query("market == 'day_ahead'")
    return {"stored_mwh": start_levels_mwh(rows, plans.time, run.table("joints").time)}


def _moment(time: str | datetime | None, zone: ZoneInfo) -> pd.Timestamp | None:
    if time is None:
        return None
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        raise InputError(
            f"'{time}' is no time. Write it as 2026-01-15 or 2026-01-15T13:00."
        ) from None
    given = pd.Timestamp(moment)
    if given.tz:
        return given.tz_convert("UTC").floor("min")
    return localise(pd.DatetimeIndex([given.floor("min")]), zone)[0]


def _wide_tables(name: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return a table in the wide layout, split by market since their periods differ."""
    if not TABLES[name].is_series or rows.empty:
        return {name: rows}
    if "market" not in rows:
        return {name: pivot_wide(rows, TABLES[name])}
    return {
        f"{name}-{market}": pivot_wide(group, TABLES[name])
        for market, group in rows.groupby("market", sort=False)
    }


def _write_files(
    frames: dict[str, pd.DataFrame], out: Path, format: str, overwrite: bool, inputs: set[Path]
) -> list[Path]:
    if format == "xlsx":
        paths = [out if out.suffix.lower() == ".xlsx" else out / "results.xlsx"]
    else:
        paths = [out / f"{name}.{format}" for name in frames]
    raise_faults(Ledger(paths[0].parent).faults([path.name for path in paths], inputs))
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another with --out, or pass --overwrite.")
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be used as a folder ({error.strerror})"
        raise InputError(f"{paths[0].parent}: {cause}. Choose another with --out.") from error
    if format == "xlsx":
        write_excel(frames, paths[0])
        return paths
    for frame, path in zip(frames.values(), paths, strict=True):
        if format == "csv":
            write_csv(frame, path)
        else:
            write_own(path, frame.to_parquet(index=False))
    return paths
