"""Grids that come by name: pandapower's networks, and SimBench's with their profiles.

SimBench is described in Meinecke et al. (2020), "SimBench: A Benchmark Dataset of Electric Power
Systems to Compare Innovative Solutions Based on Power Flow Analysis", Energies 13(12), 3290.
"""

import functools
import inspect
import random
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandapower.networks
import pandas as pd
from numpy.typing import NDArray

from scenarios.calendar import Calendar
from scenarios.errors import Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData, LoadProfile
from scenarios.grids.pandapower_model import bus_names, from_pandapower, in_service

_SIMBENCH_YEAR = 2016


def load_pandapower_grid(name: str, key: Key) -> GridData:
    """Return the grid that the function of this name in `pandapower.networks` creates."""
    factories = {
        function_name: function
        for function_name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if _is_network_factory(function_name, function)
    }
    if name not in factories:
        remedy = did_you_mean(name, ["single_bus", *factories])
        raise KeyedError(key, f"'{name}' is no pandapower network and no grid file. {remedy}")
    return from_pandapower(_create_network(factories[name]), key)


def _is_network_factory(name: str, function: Any) -> bool:
    """Tell whether a function of `pandapower.networks` creates a network without arguments."""
    if not function.__module__.startswith("pandapower.networks.") or name.startswith(("_", "get_")):
        return False
    return all(
        parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
        for parameter in inspect.signature(function).parameters.values()
    )


@functools.cache
def _create_network(factory: Any) -> Any:
    """Call a factory with a fixed seed, since some draw their cables at random."""
    state = random.getstate()
    random.seed(0)
    try:
        return factory()
    finally:
        random.setstate(state)


def load_simbench_grid(code: str, key: Key) -> GridData:
    """Return the SimBench grid with this code, and its load and generation profiles."""
    try:
        import simbench
    except ImportError:
        cause = 'SimBench is not installed. In the checkout, run: pip install ".[simbench]"'
        raise KeyedError(key, cause) from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise KeyedError(key, f"'{code}' is no SimBench code. {did_you_mean(code, codes)}")
    return with_profiles(_create_network(_simbench_factory(code)), key)


@functools.cache
def _simbench_factory(code: str) -> Any:
    """Return the same factory for a code each time, so that `_create_network` caches its grid."""
    import simbench

    return functools.partial(simbench.get_simbench_net, code)


def with_profiles(net: Any, key: Key) -> GridData:
    """Convert a pandapower network that holds profiles as SimBench does. They become its shapes."""
    tables = [net.profiles[kind] for kind in ("load", "renewables")]
    times = pd.DatetimeIndex(pd.to_datetime(tables[0].time, format="%d.%m.%Y %H:%M"))
    columns = {
        name: table[name].to_numpy(float) for table in tables for name in table if name != "time"
    }
    # A plant's capacity is the most that it gives.
    peaks = {name: max(1.0, columns[name].max()) for name in tables[1] if name != "time"}
    columns |= {name: np.maximum(columns[name], 0) / peak for name, peak in peaks.items()}
    sgen = net.sgen.assign(
        shape=net.sgen.profile, p_mw=net.sgen.p_mw * net.sgen.profile.map(peaks).fillna(1)
    )
    # The urban 110 kV grid calls all the plants of each grid below it PV. They also run at night.
    stands_for_grid = sgen.profile.astype(str).str.startswith("mv_")
    sgen["type"] = sgen["type"].mask(stands_for_grid, sgen.profile)
    grid = from_pandapower(pandapower.pandapowerNet({**net, "profiles": None, "sgen": sgen}), key)

    names = bus_names(net.bus)
    zeros = [0.0] * len(grid.load_mw)
    profiles = []
    for profile, loads in in_service(net.load).groupby("profile"):
        buses = [grid.places[names[bus]] for bus in loads.bus]
        mw = np.bincount(buses, loads["p_mw"] * loads.scaling, len(zeros)).tolist()
        mvar = np.bincount(buses, loads["q_mvar"] * loads.scaling, len(zeros)).tolist()
        profiles += [
            LoadProfile(f"{profile}_pload", mw, zeros),
            LoadProfile(f"{profile}_qload", zeros, mvar),
        ]
    shapes = {
        name: functools.partial(_sample_profile, times, values) for name, values in columns.items()
    }
    return replace(grid, shapes=shapes, load_profiles=profiles)


def _sample_profile(
    times: pd.DatetimeIndex, values: NDArray[np.float64], calendar: Calendar
) -> NDArray[np.float64]:
    """Return a profile's mean in each balancing period, by local date and time in its own year."""
    count = calendar.whole.end_minute // 5
    utc = pd.date_range(calendar.start, periods=count, freq="5min")
    local = utc.tz_convert(ZoneInfo(calendar.timezone)).tz_localize(None)
    parts = {part: getattr(local, part) for part in ("month", "day", "hour", "minute")}
    wanted = pd.to_datetime(pd.DataFrame({"year": _SIMBENCH_YEAR, **parts}))
    unique = ~times.duplicated()
    rows = times[unique].get_indexer(wanted, method="ffill")
    return np.asarray(values[unique][rows].reshape(calendar.whole.periods, -1).mean(axis=1))
