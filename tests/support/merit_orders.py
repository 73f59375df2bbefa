"""Random days with steps in price, stores and reserve, on which DSOs lead."""

import numpy as np

from market.data.network import Branch, Bus, Network
from market.resources.flexible_loads import FlexibleLoad
from market.resources.generators import CostStep, LocalGenerator, Unit, UnitState
from market.resources.renewables import Renewable
from market.resources.storage import Storage, StorageState
from market.rounds import DsoRound, Feeder, TsoRound
from tests.support.rounds import RULES

DAY_RULES = RULES.replace(
    price_cap=100,
    reserve_price_cap=15,
    fixed_tariff=50,
    value_of_lost_load=1000,
    reserve_shortfall_cost=100,
    gap_tolerance=1e-3,
    node_limit=500,
    sweep_limit=20,
)
FEATURES = ("reserve", "store", "commitment", "quadratic", "grid", "ramps", "tso_store")
USUAL = FEATURES[:4]
ONE_BUS = Network(buses=[Bus(name="a")], branches=[])


def random_day(seed, periods=24, dsos=1, features=USUAL):
    """The TSO's round, and the DSOs'. A feature that is left out changes no other draw."""
    rng = np.random.default_rng(seed)

    def draw(low, high, feature=None):
        value = round(float(rng.uniform(low, high)), 2)
        return value if feature is None or feature in features else 0.0

    def curvature(high):
        return draw(0.1 * high, high, "quadratic") * int(rng.integers(2))

    def shape(mean_mw):
        wave = np.sin(2 * np.pi * (np.arange(periods) / periods + rng.uniform()))
        return (mean_mw * (1 + 0.3 * wave + rng.uniform(-0.15, 0.15, periods))).round(2).tolist()

    def store(bus, most_mw):
        hours = draw(1, 6)
        mw = draw(0.1 * most_mw, most_mw)
        kept = draw(0.85, 1)
        built = Storage(
            name="store",
            bus=bus,
            capacity_mwh=hours * mw,
            max_mw=mw,
            charge_efficiency=kept,
            discharge_efficiency=kept,
            holding_cost=draw(0, 0.05),
        )
        half_mwh = hours * mw / 2
        return [built], [
            StorageState(start_mwh=half_mwh, end_min_mwh=half_mwh, end_max_mwh=half_mwh)
        ]

    buses = 3 if "grid" in features else 1
    units = []
    for g, cost in enumerate(np.sort(rng.uniform(10, 90, rng.integers(3, 6))).round(2).tolist()):
        max_mw = draw(30, 80)
        quadratic = curvature(0.2)
        step = CostStep(above_mw=0.7 * max_mw, cost_per_mwh=cost + draw(2, 15))
        units.append(
            Unit(
                name=f"g{g}",
                bus=g % buses,
                max_mw=max_mw,
                min_mw=draw(0, 0.3 * max_mw, "commitment"),
                cost_per_mwh=cost,
                quadratic_cost=quadratic,
                cost_steps=[step] if rng.integers(2) and not quadratic else [],
                no_load_cost_per_h=draw(0, 200, "commitment"),
                start_up_cost=draw(0, 1500, "commitment"),
                reserve_cost=draw(2, 10),
                ramp_mw_per_h=draw(0.4 * max_mw, 1.2 * max_mw, "ramps") or None,
            )
        )
    mean_mw = draw(0.35, 0.55) * sum(unit.max_mw for unit in units)
    load_mw = shape(mean_mw / buses)
    rating_mva = draw(0.25, 0.5) * mean_mw
    ring = [
        Branch(name=f"{n}", from_bus=n, to_bus=(n + 1) % 3, r_pu=0, x_pu=0.1, rating_mva=rating_mva)
        for n in range(3)
    ]
    reserve_mw = [draw(2, 12, "reserve")] * periods
    stores, levels = store(0, 10)
    has_store = "tso_store" in features
    tso = TsoRound(
        period_h=1,
        network=Network(buses=[Bus(name=n) for n in "abc"], branches=ring)
        if buses > 1
        else ONE_BUS,
        load_mw=[load_mw] * buses,
        units=units,
        states=[UnitState(on=bool(rng.integers(2))) for _ in units],
        renewables=[Renewable(name="wind", kind="wind", bus=0, available_mw=shape(draw(0, 15)))],
        storage=stores * has_store,
        storage_states=levels * has_store,
        reserve_up_mw=reserve_mw,
        reserve_down_mw=reserve_mw,
        reserve_delivery_h=1,
        dso_buses={f"d{k}": (k + 2) % buses for k in range(dsos)},
    )

    rounds = []
    for name in tso.dso_buses:
        stores, levels = store(0, 8)
        has_store = "store" in features
        chp = LocalGenerator(
            name="chp",
            bus=0,
            max_mw=draw(5, 30),
            cost_per_mwh=draw(15, 70),
            quadratic_cost=curvature(0.6),
        )
        flexible = FlexibleLoad(
            name="flex",
            bus=0,
            min_mw=draw(0, 2),
            max_mw=draw(3, 12),
            benefit_per_mwh=draw(25, 80),
            reserve_cost=draw(0, 3),
            reserve_quadratic_cost=curvature(0.8),
        )
        feeder = Feeder(
            network=ONE_BUS, generators=[chp], storage=stores * has_store, flexible_loads=[flexible]
        )
        rounds.append(
            DsoRound(
                name=name,
                period_h=1,
                feeder=feeder,
                load_mw=[shape(draw(3, 20))],
                load_mvar=[[0.0] * periods],
                renewables=[Renewable(name="pv", kind="pv", bus=0, available_mw=shape(draw(0, 8)))],
                storage_states=levels * has_store,
                contracted_mw=[0.0] * periods,
                sells_reserve="reserve" in features,
            )
        )
    return tso, rounds
