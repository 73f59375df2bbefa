"""The tap changers and the switched shunts of a pandapower network."""

import math
from typing import Any

import pandas as pd

from market.data.voltage_controls import SwitchedShunt, Tap
from scenarios.grids.grid import counted
from scenarios.naming import make_unique

_TAP_NUMBERS = ["tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"]


def transformer_branches(net: Any, names: list[str], kept: list[str]) -> dict[int, int]:
    """Map each two-winding transformer in service, by its index, to its branch.

    `names` are those of all the branches of pandapower's internal case, and `kept` those of ours.
    """
    first, end = net._pd2ppc_lookups["branch"].get("trafo", (0, 0))
    index_of = {name: k for k, name in enumerate(kept)}
    pairs = zip(net.trafo.index, names[first:end], strict=True)
    return {i: index_of[name] for i, name in pairs if name in index_of}


def read_taps(net: Any, branch_of: dict[int, int], names: list[str]) -> tuple[list[Tap], list[str]]:
    """Return the tap changers that have a range and change the ratio alone, and notes on others."""
    taps = []
    fixed = _with_range(net.trafo3w[net.trafo3w.in_service.astype(bool)]).sum()
    for i, row in net.trafo[_with_range(net.trafo)].to_dict("index").items():
        if i not in branch_of:
            continue
        position, neutral, lowest, highest, percent = (_number(row, c) for c in _TAP_NUMBERS)
        turns = [1 + (at - neutral) * percent / 100 for at in (position, lowest, highest)]
        if not (
            row.get("tap_changer_type") in ("Ratio", "Symmetrical")
            and row.get("tap_side") in ("hv", "lv")
            and not _number(row, "tap_step_degree", 0)
            and not _number(row, "tap_dependency_table", 0)
            and _is_within(position, lowest, highest)
            and percent
            and min(turns) > 0
        ):
            fixed += 1
            continue
        taps.append(
            Tap(
                name=names[branch_of[i]],
                branch=branch_of[i],
                position=int(position),
                min_position=math.ceil(lowest),
                max_position=math.floor(highest),
                step=percent / 100 / turns[0],
                at_to_end=row["tap_side"] == "lv",
            )
        )
    note = (
        f"voltage control leaves {counted(fixed, 'tap changer')} as in the file: it moves only "
        "those of two-winding transformers that change the ratio alone, from a position in range."
    )
    return taps, [note] if fixed else []


def read_shunts(
    net: Any, index_of: dict[int, int], bus_names: dict[int, str]
) -> tuple[list[SwitchedShunt], list[str]]:
    """Return the shunts in service whose steps are all alike, and notes on the others."""
    table = net.shunt[net.shunt.in_service.astype(bool) & net.shunt.bus.isin(index_of)]
    rows = [row for row in table.to_dict("records") if _number(row, "q_mvar", 0)]
    regular = [
        row
        for row in rows
        if _is_within(_number(row, "step"), 0, _number(row, "max_step"))
        and not _number(row, "step_dependency_table", 0)
    ]
    labels = [
        row["name"] if isinstance(row.get("name"), str) else f"shunt_{bus_names[row['bus']]}"
        for row in regular
    ]
    shunts = []
    for row, name in zip(regular, make_unique(labels), strict=True):
        bus_kv = net.bus.vn_kv[row["bus"]]
        at_1_pu = (bus_kv / _number(row, "vn_kv", bus_kv)) ** 2
        shunts.append(
            SwitchedShunt(
                name=name,
                bus=index_of[row["bus"]],
                position=int(row["step"]),
                min_position=0,
                max_position=int(row["max_step"]),
                step_mvar=-row["q_mvar"] * at_1_pu,
                step_mw=_number(row, "p_mw", 0) * at_1_pu,
            )
        )
    note = (
        f"voltage control leaves {counted(len(rows) - len(regular), 'shunt')} as in the file: it "
        "switches only equal steps, from a whole `step` up to `max_step`."
    )
    return shunts, [note] if len(regular) < len(rows) else []


def _with_range(table: pd.DataFrame) -> Any:
    ends = table.reindex(columns=["tap_min", "tap_max"]).astype(float)
    return ends.tap_min < ends.tap_max


def _number(row: dict[str, Any], column: str, default: float = math.nan) -> float:
    value = row.get(column)
    return default if value is None or pd.isna(value) else float(value)


def _is_within(position: float, lowest: float, highest: float) -> bool:
    return position.is_integer() and -math.inf < lowest <= position <= highest < math.inf
