"""Small days on one bus, run through the whole co-simulation."""

import json

import numpy as np

from tests.support.files import write_series
from tso_dso_cosim import run


def day(folder, generators, load=100, dsos=(), **keys):
    """Run a day on one bus, in hours. `load` is one number, or one for each hour."""
    transmission = {"load": series(folder, "load", load), "generators": generators}
    scenario = {
        "name": "day",
        "start": "2026-01-15",
        "arrangement": "centralised",
        "dsos": list(dsos),
    }
    scenario |= keys | {"transmission": transmission | keys.get("transmission", {})}
    scenario["market"] = {"balancing_minutes": 60, "fixed_tariff": 25} | keys.get("market", {})
    (folder / "day.yaml").write_text(json.dumps(scenario))
    return run(folder / "day.yaml", out=folder / "out", overwrite=True)


def series(folder, name, mw):
    values = mw if np.ndim(mw) else [mw] * 48
    return {
        "profile": {"file": str(write_series(folder / f"{name}.csv", mw=values)), "column": "mw"}
    }


def unit(name, max_mw, cost, **keys):
    return {"name": name, "max_mw": max_mw, "cost_per_mwh": cost, **keys}


def out(element, start, hours, operator="tso"):
    return {
        "operator": operator,
        "element": element,
        "start": f"2026-01-15T{start}",
        "hours": hours,
    }


def delivered(done, resource, column="p_mw"):
    rows = done.table("dispatch").query(f"market == 'balancing' and resource == '{resource}'")
    return rows[column].to_numpy()
