"""A week of `ieee30` under `centralised`, beside the same week planned with perfect foresight.

The variant has a daily price spread of about 2:1, so that storage has something to earn. The second
run takes the first one's wind as its forecast, and so needs no reserve. A stricter yardstick is
hindsight: the most that a store could have earned at the first run's own balancing prices.

Run: python -m benchmarks.foresight [--days 7] [--seed 1] [--out FOLDER]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import tso_dso_cosim as cosim
from market.resources.storage import Storage
from scenarios.loading import build_scenario
from scenarios.system import System

_LINEAR_SHARE = 0.6
_QUADRATIC_FACTOR = 3.5


def steeper(system: System) -> dict[str, Any]:
    """Return the overrides that deepen the night's load, and steepen the generators' costs."""
    overrides: dict[str, Any] = {"transmission.load.profile": "residential"}
    generators = {f"transmission.generators.{g}": u for g, u in enumerate(system.tso.units)}
    (valley,) = (dso for dso in system.dsos if dso.name == "valley")
    for key, generator in [
        *generators.items(),
        ("dsos.valley.generators.0", *valley.feeder.generators),
    ]:
        overrides[f"{key}.cost_per_mwh"] = _LINEAR_SHARE * generator.cost_per_mwh
        overrides[f"{key}.quadratic_cost"] = _QUADRATIC_FACTOR * generator.quadratic_cost
    return overrides


def with_foresight(done: cosim.Run, file: Path) -> dict[str, Any]:
    """Return the overrides that make a run's wind the forecast, and take its errors away."""
    wind_mw = done.table("wind").pivot_table(index="time", columns="farm", values="available_mw")
    wind_mw.to_csv(file)
    overrides: dict[str, Any] = {"wind_error.std": 0}
    for farm in wind_mw:
        overrides[f"transmission.wind_farms.{farm}.forecast"] = {"file": str(file), "column": farm}
    return overrides


def earnings(done: cosim.Run, operator: str, store: Storage, bus: str) -> dict[str, float]:
    """Return what a store earns at its bus's prices, net of holding and of the energy it ends with.

    `settled` takes the plan at day-ahead prices and the change at balancing prices. `delivered`
    takes all at balancing prices.
    """
    own = f"operator == '{operator}'"
    rows = done.table("dispatch").query(f"{own} and resource == '{store.name}'")
    prices = done.table("prices").query(f"{own} and bus == '{bus}'")
    rows = rows.merge(prices[["time", "market", "price"]]).assign(hours=lambda r: r.minutes / 60)
    planned, real = (rows[rows.market == market] for market in ("day_ahead", "balancing"))
    both = pd.merge_asof(real, planned, "time", suffixes=("", "_planned"))
    gained_mwh = real.stored_mwh.iloc[-1] - planned.stored_mwh.iloc[-1]
    rest = gained_mwh * real.price.median() - store.holding_cost * real.stored_mwh @ real.hours
    changed = (both.p_mw - both.p_mw_planned) * both.price
    return {
        "settled": (both.p_mw_planned * both.price_planned + changed) @ both.hours + rest,
        "delivered": (both.p_mw * both.price) @ both.hours + rest,
        "hindsight": hindsight(store, real.price.to_numpy(), real.hours.iloc[0]),
    }


def hindsight(store: Storage, prices: np.ndarray, hours: float) -> float:
    """Return the most that a store earns at these prices, if it is half full at each midnight."""
    periods = round(24 / hours)
    summed = hours * np.tri(periods)
    gains = np.hstack([summed * store.charge_efficiency, -summed / store.discharge_efficiency])
    half_mwh = store.capacity_mwh / 2
    earned = -store.holding_cost * half_mwh * hours * len(prices)
    for day in prices.reshape(-1, periods):
        earned -= linprog(
            hours * (np.append(day, -day) + store.holding_cost * gains.sum(axis=0)),
            A_ub=np.vstack([gains, -gains]),
            b_ub=np.full(2 * periods, half_mwh),
            A_eq=gains[-1:],
            b_eq=[0],
            bounds=(0, store.max_mw),
        ).fun
    return float(earned)


def compare(days: int, seed: int, folder: Path) -> None:
    """Run both weeks, and print the spread, the costs and each store's earnings."""
    system = build_scenario("ieee30").system
    options: dict[str, Any] = {"arrangement": "centralised", "days": days, "seed": seed}
    overrides = steeper(system)
    real = cosim.run("ieee30", overrides=overrides, out=folder / "real", resume=True, **options)
    overrides |= with_foresight(real, folder / "wind.csv")
    ideal = cosim.run("ieee30", overrides=overrides, out=folder / "ideal", resume=True, **options)

    prices = real.table("prices").query("market == 'day_ahead' and operator == 'town'")
    daily = prices.groupby(prices.time.dt.date).price
    print(f"Highest over lowest day-ahead price of a day: {(daily.max() / daily.min()).mean():.2f}")
    costs = real.totals.social_cost, ideal.totals.social_cost
    print(f"Social cost: {costs[0]:,.0f}, against {costs[1]:,.0f} with perfect foresight")
    rows = {}
    for dso in system.dsos:
        for store in dso.feeder.storage:
            bus = dso.feeder.network.buses[store.bus].name
            for name, done in (("real", real), ("foresight", ideal)):
                for measure, money in earnings(done, dso.name, store, bus).items():
                    rows.setdefault((measure, name), {})[dso.name] = money
    table = pd.DataFrame(rows)
    table.loc["all"] = table.sum()
    for measure in ("settled", "delivered"):
        table[measure, "ratio"] = table[measure, "real"] / table[measure, "foresight"]
    table = table.drop(columns=[("hindsight", "foresight")])
    table["hindsight", "ratio"] = table["delivered", "real"] / table["hindsight", "real"]
    print(table.sort_index(axis=1).round(2))
    print(f"The storage chart is in {cosim.report(folder / 'real')}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=None)
    arguments = parser.parse_args()
    out = arguments.out or Path(tempfile.mkdtemp())
    out.mkdir(parents=True, exist_ok=True)
    compare(arguments.days, arguments.seed, out.resolve())
