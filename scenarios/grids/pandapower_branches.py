"""The names and ratings of the branches in the internal case that pandapower has built."""

import math
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.grid import counted

# Ratings from here on are placeholders for "unlimited": MATPOWER cases use 9900.
_UNRATED_MVA = 9000.0
_SIDES = ("hv", "mv", "lv")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def branch_labels(net: Any, names: dict[int, str], couplers: Any) -> list[str]:
    """Return a label for each branch. Of the switches, only `couplers` go by their ends."""
    labels = ["switch"] * len(net._ppc["branch"])
    for kind, (first, end) in net._pd2ppc_lookups["branch"].items():
        table = net[kind]
        if kind in ("line", "impedance", "trafo"):
            ends = ["hv_bus", "lv_bus"] if kind == "trafo" else ["from_bus", "to_bus"]
            labels[first:end] = [f"{names[a]}-{names[b]}" for a, b in table[ends].to_numpy()]
        elif kind == "trafo3w":
            labels[first:end] = [f"{names[n]}-star" for s in _SIDES for n in table[f"{s}_bus"]]
        elif kind == "switch":
            labels[first:end] = [
                f"{names[row.bus]}-{names[row.element]}" if row.Index in couplers else "switch"
                for row in table[net._impedance_bb_switches].itertuples()
            ]
    return labels


def branch_ratings_mva(net: Any) -> list[float | None]:
    """Return what each branch may carry: its `max_loading_percent`, and no more than a switch."""
    spans = net._pd2ppc_lookups["branch"]
    ratings_mva = np.full(len(net._ppc["branch"]), np.inf)
    for kind in spans.keys() & set(_SWITCHED.values()):
        table = net[kind]
        if kind == "trafo3w":
            sizes_mva = np.array([table[f"sn_{side}_mva"] for side in _SIDES], dtype=float)
        else:
            each_mva = _mva(net, table.from_bus, table.max_i_ka) if kind == "line" else table.sn_mva
            sizes_mva = np.array([each_mva * table.df * table.parallel], dtype=float)
        is_rated = (sizes_mva > 0) & (sizes_mva < _UNRATED_MVA)
        allowed_mva = np.where(is_rated, sizes_mva * _allowed_shares(table), np.inf)
        ratings_mva[slice(*spans[kind])] = allowed_mva.ravel()

    switches = net.switch.reindex(columns=["bus", "element", "et", "in_ka"])
    switches["mva"] = _mva(net, switches.bus, switches.in_ka.astype(float))
    if "switch" in spans:
        own_mva = switches.mva[net._impedance_bb_switches]
        ratings_mva[slice(*spans["switch"])] = own_mva.where(own_mva > 0, np.inf)
    for row in switches[(switches.mva > 0) & switches.et.isin(_SWITCHED)].itertuples():
        kind = _SWITCHED[row.et]
        table = net[kind]
        if kind in spans and row.element in table.index:
            k = spans[kind][0] + table.index.get_loc(row.element)
            if kind == "trafo3w":
                buses = [table.at[row.element, f"{side}_bus"] for side in _SIDES]
                k += len(table) * buses.index(row.bus)
            ratings_mva[k] = min(ratings_mva[k], row.mva)
    return [mva if mva < math.inf else None for mva in ratings_mva.tolist()]


def rating_notes(net: Any) -> list[str]:
    """Say which ratings are not the elements' own."""
    notes = []
    if count := sum((_allowed_shares(net[kind]) != 1).sum() for kind in _SWITCHED.values()):
        branches = counted(count, "branch", "branches")
        notes.append(f"the rating of {branches} is the `max_loading_percent` of its own.")
    if count := (~net.impedance.get("is_xward", net.impedance.sn_mva < 0)).sum():
        notes.append(
            f"the sn_mva of {counted(count, 'impedance')} is a base here, and no rating. Set "
            "`branch_ratings_mva` for one."
        )
    return notes


def _allowed_shares(table: pd.DataFrame) -> Any:
    """Return each element's `max_loading_percent` as a share, which is 1 where it sets none."""
    percent = table.reindex(columns=["max_loading_percent"]).astype(float).to_numpy().ravel()
    return np.where(percent > 0, percent / 100, 1)


def _mva(net: Any, buses: pd.Series, current_ka: pd.Series) -> Any:
    return math.sqrt(3) * net.bus.vn_kv[buses].to_numpy() * current_ka
