"""Shows how a grid or a series file is understood."""

import json
import os
import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict

from scenarios.errors import InputError, KeyedError, did_you_mean
from scenarios.grids.adapting import merge_slacks
from scenarios.grids.reading import is_grid_path, load_named_grid, read_grid_file
from scenarios.schema.series import parse_reading_options
from scenarios.series.table import SeriesTable
from scenarios.series.units import unit_of
from tso_dso_cosim.tools.own_power_flow import own_power_flow


class SeriesFacts(BaseModel):
    """How one column of a series file is understood.

    Figures are in the file's own unit, before any gap is filled.

    Attributes:
        format: The kind of file that was found.
        time_columns: The headers of the columns that give the times.
        timezone: The zone of the times, `"as written"` if they carry their own offsets, or `None`
            if no zone is known.
        value_columns: The headers of all columns that hold numbers.
        column: The header of the column that the figures are of.
        unit: The unit that the file names for it, if any.
        rows: The number of distinct times.
        first_utc: The start of the first period, in ISO 8601. `None` if no zone is known.
        last_utc: The start of the last period, likewise.
        first_naive: The start of the first period by the file's own clock, if no zone is known.
        last_naive: The start of the last period, likewise.
        step_minutes: The length of a period.
        missing: The number of rows without a value.
        absent_timestamps: The number of periods without a row.
        sum: The sum of the values.
        min: The lowest value, or `None` if there is none.
        max: The highest value, or `None` if there is none.
        notes: What was assumed about the file.
        snippet: YAML that uses the column as a scenario's load profile.
    """

    model_config = ConfigDict(frozen=True)

    format: str
    time_columns: list[str]
    timezone: str | None
    value_columns: list[str]
    column: str
    unit: str | None
    rows: int
    first_utc: str | None
    last_utc: str | None
    first_naive: str | None
    last_naive: str | None
    step_minutes: float
    missing: int
    absent_timestamps: int
    sum: float
    min: float | None
    max: float | None
    notes: list[str]
    snippet: str


class GridFacts(BaseModel):
    """How a grid is understood, with the result of an AC power flow on it.

    The power flow is on the source's own loads and dispatch, without reactive limits.

    Attributes:
        buses: The number of buses.
        branches: The number of lines and transformers in service.
        unrated_branches: How many of those have no rating.
        meshed: Whether the grid has a loop.
        slack_bus: The name of the slack bus.
        voltages_kv: The nominal voltages that occur, from the lowest.
        load_mw: The total active load.
        load_mvar: The total reactive load.
        resources: The number of resources of each kind, with slack generators under `"slacks"`.
        losses_mw: The active losses, or `None` if the power flow diverges.
        min_vm_pu: The lowest voltage magnitude, or `None` if the power flow diverges.
        min_vm_bus: The name of the bus that has it.
        notes: What was assumed about the grid or left out of it, and what is wrong with it.
        snippet: YAML that uses the grid in a scenario: as the transmission grid if it has
            generators besides the slack, and otherwise as a DSO's feeder.
    """

    model_config = ConfigDict(frozen=True)

    buses: int
    branches: int
    unrated_branches: int
    meshed: bool
    slack_bus: str
    voltages_kv: list[float]
    load_mw: float
    load_mvar: float
    resources: dict[str, int]
    losses_mw: float | None
    min_vm_pu: float | None
    min_vm_bus: str | None
    notes: list[str]
    snippet: str


def inspect_series(
    file: str | os.PathLike[str], column: str | int | None = None, **reading: object
) -> SeriesFacts:
    """Read one column of a series file, and say how it is understood.

    Args:
        file: A CSV, Excel, Parquet or JSON file.
        column: The column's header, or its number from 1. It may be left out if only one column
            holds values.
        **reading: How to read the file, where that cannot be found from it: `time_column`,
            `timezone`, `day_first`, `decimal`, `stamps`, `sheet`, `encoding` and `where`. See
            docs/series.md.

    Returns:
        The column's times, step, gaps and sum, with YAML that uses it in a scenario.

    Raises:
        InputError: If the file cannot be read or is ambiguous, or the column or a setting is
            unknown.
    """
    settings = parse_reading_options(reading)
    name = None if column is None else str(column)
    table = SeriesTable(Path(file), settings, name)
    layout = table.layout
    notes = list(table.notes)
    if name is None:
        if len(table.value_columns) != 1:
            remedy = (
                did_you_mean("", table.value_columns)
                if table.value_columns
                else "None has numbers."
            )
            raise InputError(f"{layout.header_place}: name a column with --column. {remedy}")
        (name,) = table.value_columns
    values = table.values(name)
    unit = unit_of(table, name)
    known = values[~np.isnan(values)]
    if unit is None:
        notes.append("the header names no unit, so power is read as MW. `unit` decides.")
    if table.rows_per_period.max() > 1 and re.search(r"(?i)/ ?[kM]Wh|price|preis|prix", name):
        notes.append("a sum of prices means nothing, and a scenario refuses it. Set `where`.")
    ends = [
        datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(s)) for s in table.start_s[[0, -1]]
    ]
    zone = table.zone if table.zone not in (None, "as written") else settings.timezone or "UTC"
    first_day = (ends[0].astimezone(ZoneInfo(zone)) + timedelta(days=1, seconds=-1)).date()
    keys = {
        "file": Path(file).as_posix(),
        "column": name,
        **settings.model_dump(exclude_defaults=True),
    }
    written = [f"{end:%Y-%m-%dT%H:%M:%S}" for end in ends]
    return SeriesFacts(
        format=layout.body.form,
        time_columns=[layout.names[k] for k in layout.time.values()],
        timezone=table.zone,
        value_columns=table.value_columns,
        column=layout.names[layout.index(name)],
        unit=unit,
        rows=len(values),
        first_utc=table.zone and f"{written[0]}Z",
        last_utc=table.zone and f"{written[1]}Z",
        first_naive=None if table.zone else written[0],
        last_naive=None if table.zone else written[1],
        step_minutes=table.step_s / 60,
        missing=len(values) - len(known),
        absent_timestamps=table.absent_periods,
        sum=known.sum(),
        min=known.min() if len(known) else None,
        max=known.max() if len(known) else None,
        notes=notes,
        snippet=f"start: {first_day}\ntimezone: {zone}\ntransmission:\n  load:\n    profile:\n"
        + "".join(f"      {key}: {_yaml_value(value)}\n" for key, value in keys.items()),
    )


def inspect_grid(grid: str | os.PathLike[str]) -> GridFacts:
    """Read a grid, solve its AC power flow, and say how it is understood.

    Args:
        grid: The path of a grid file or folder, a pandapower network's name such as `"case33bw"`,
            or a SimBench code. See docs/grids.md.

    Returns:
        The grid's size, load, resources, losses and lowest voltage, with YAML that uses it in a
        scenario. A power flow that diverges gives a note, and raises nothing.

    Raises:
        InputError: If the grid cannot be found or read.
    """
    name = os.fspath(grid)
    try:
        is_path = is_grid_path(name, Path())
        as_read = read_grid_file(Path(name), ()) if is_path else load_named_grid(name, ())
    except KeyedError as error:
        raise InputError(f"{name}: {error}") from None
    joined = merge_slacks(as_read)
    network = as_read.network
    flow = own_power_flow(joined)
    notes = joined.notes + [
        f"{r.keys['name']} has {r.fault}." for r in as_read.resources if r.fault
    ]
    vm_pu = np.array(flow.vm_pu if flow else [], dtype=float)
    if flow is None:
        notes.append("the power flow on its own loads and dispatch diverges.")
    elif dead := np.isnan(vm_pu).sum():
        notes.append(f"{dead} buses have no supply.")
    generators = [r for r in as_read.resources if r.kind == "generators"]
    cost = "missing_cost_per_mwh: 50  # for generators that have no cost: choose your own"
    costless = [r for r in generators if "cost_per_mwh" not in r.keys]
    source = _yaml_value(Path(name).as_posix())
    if any(not r.is_slack for r in generators):
        snippet = f"transmission:\n  grid: {source}\n"
        if costless:
            snippet += f"  {cost}\n"
    else:
        snippet = f"dsos:\n- name: feeder\n  bus: 1  # of the transmission grid\n  grid: {source}\n"
    return GridFacts(
        buses=len(as_read.places),
        branches=len(network.branches),
        unrated_branches=sum(branch.rating_mva is None for branch in network.branches),
        meshed=network.is_meshed(),
        slack_bus=network.buses[network.root].name,
        voltages_kv=sorted(set(as_read.voltage_kv) - {0}),
        load_mw=sum(as_read.load_mw),
        load_mvar=sum(as_read.load_mvar),
        resources=Counter("slacks" if r.is_slack else r.kind for r in as_read.resources),
        losses_mw=sum(flow.loss_mw) if flow else None,
        min_vm_pu=np.nanmin(vm_pu) if flow else None,
        min_vm_bus=joined.network.buses[int(np.nanargmin(vm_pu))].name if flow else None,
        notes=notes,
        snippet=snippet,
    )


def _yaml_value(value: object) -> str:
    """Write a value as YAML, in quotes only where it needs them."""
    plain = isinstance(value, str) and re.fullmatch(
        r"(?!(?i:true|false|null)$)[A-Za-z][\w./-]*", value
    )
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
