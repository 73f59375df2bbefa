"""Unit commitment against brute force, against HiGHS alone, and against Egret's published cost."""

import itertools
import json
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from market import logs
from market.clearing.tso import TsoMarket
from market.data.network import Branch, Bus, Network
from market.data.rules import Rules
from market.resources.generators import Unit, UnitState
from market.rounds import TsoRound
from market.solver.highs import Solver
from market.solver.outer_approximation import solve_miqp
from tests.support.files import OUTSIDE, scenario_with
from tso_dso_cosim import run

LOST_LOAD = 500
SHORTFALL = 60
RULES = Rules(
    price_floor=0,
    price_cap=100,
    export_price_ratio=1,
    reserve_price_cap=10,
    fixed_tariff=None,
    value_of_lost_load=LOST_LOAD,
    reserve_shortfall_cost=SHORTFALL,
    gap_tolerance=1e-7,
    node_limit=5000,
    sweep_limit=1,
)


def round_of(units, states, load_mw, reserve_mw, network=None):
    return TsoRound(
        period_h=1,
        network=network or Network(buses=[Bus(name="a")]),
        load_mw=load_mw,
        units=units,
        states=states,
        renewables=[],
        reserve_up_mw=reserve_mw,
        reserve_down_mw=[0] * len(reserve_mw),
        reserve_delivery_h=24,
        dso_buses={},
    )


def random_unit(draw, name, periods, bus=0):
    one = draw.choice
    min_mw, max_mw = one([(0, 40), (20, 50), (20, 55), (30, 80)])
    start_cost = one([0, 100, 400])
    unit = Unit(
        name=name,
        bus=bus,
        min_mw=min_mw,
        max_mw=max_mw,
        cost_per_mwh=draw.uniform(10, 30),
        cost_steps=one([[], [{"above_mw": 35, "cost_per_mwh": 45}]]),
        no_load_cost_per_h=one([20, 200]),
        start_up_cost=start_cost,
        cold_starts=[
            {"after_h": hours, "cost": start_cost + 150 * hours}
            for hours in one([[], [2], [2, 3], [4]])
        ],
        ramp_mw_per_h=one([None, 12, 25]),
        ramp_down_mw_per_h=one([None, None, 8]),
        start_mw=one([None, min_mw, min_mw + 12]),
        stop_mw=one([None, min_mw, min_mw + 18]),
        min_up_h=one([0, 1, 2, 3]),
        min_down_h=one([0, 2]),
        # Steps within every ramp, so that none is overridden.
        max_series_mw=one([[], [max_mw - one([0, 7]) for _ in range(periods)]]),
        min_series_mw=one([[], [min_mw + one([0, 7]) for _ in range(periods)]]),
    )
    on = draw.random() < 0.5
    output_mw = one([None, min_mw, max_mw]) if on else None
    return unit, UnitState(on=on, output_mw=output_mw, hours_in_state=one([None, 1, 3]))


def spells(state, on):
    """Yield each switch: its period, whether it is a start, and the hours spent before it."""
    was_on, hours = state.on, state.hours_in_state or np.inf
    for t, is_on in enumerate(on):
        if is_on != was_on:
            yield t, is_on, hours
            was_on, hours = is_on, 0
        hours += 1


def fixed_cost(unit, state, on):
    cost = unit.no_load_cost_per_h * sum(on)
    for t, starts, hours in spells(state, on):
        if hours < (unit.min_down_h if starts else unit.min_up_h):
            return np.inf
        if starts:
            cost += max(
                [unit.start_up_cost, *(c.cost for c in unit.cold_starts if hours >= c.after_h)]
            )
        elif t == 0 and unit.stop_mw is not None and state.output_mw is not None:
            least_mw = (unit.min_series_mw or [unit.min_mw])[0]
            if state.output_mw > max(unit.stop_mw, least_mw):
                return np.inf
    return cost


def dispatch_cost(tso, commitment):
    """One plain linear program, with output, reserve and fuel for each unit and period."""
    periods = len(tso.periods)
    p, r, fuel = np.arange(3 * len(tso.units) * periods).reshape(3, -1, periods)
    shed, spilt, short = p.size * 3 + np.arange(3 * periods).reshape(3, periods)
    cost = np.zeros(short[-1] + 1)
    cost[fuel], cost[shed], cost[spilt], cost[short] = 1, LOST_LOAD, LOST_LOAD, SHORTFALL
    rows = []

    def at_most(limit, *terms):
        row = np.zeros(len(cost))
        for column, weight in terms:
            row[column] += weight
        rows.append((row, limit))

    for (g, unit), t in itertools.product(enumerate(tso.units), tso.periods):
        state = tso.states[g]
        before, now, after = [state.on, *commitment[g], True][t : t + 3]
        low = unit.min_series_mw[t] if unit.min_series_mw else unit.min_mw
        high = unit.max_series_mw[t] if unit.max_series_mw else unit.max_mw
        for applies, limit in ((not before, unit.start_mw), (not after, unit.stop_mw)):
            high = min(high, max(low, limit)) if applies and limit is not None else high
        at_most(high * now, (p[g, t], 1), (r[g, t], 1))
        at_most(-low * now, (p[g, t], -1))
        at_most(0, (p[g, t], unit.cost_per_mwh), (fuel[g, t], -1))
        for step in unit.cost_steps:
            offset = (step.cost_per_mwh - unit.cost_per_mwh) * step.above_mw
            at_most(offset, (p[g, t], step.cost_per_mwh), (fuel[g, t], -1))
        if before and now and (t or state.output_mw is not None):
            earlier, known_mw = ([p[g, t - 1]], 0) if t else ([], state.output_mw)
            if rise := unit.ramp_mw_per_h:
                at_most(rise + known_mw, (p[g, t], 1), (r[g, t], 1), (earlier, -1))
            if fall := unit.ramp_down_mw_per_h or unit.ramp_mw_per_h:
                at_most(fall - known_mw, (p[g, t], -1), (earlier, 1))
    for t in tso.periods:
        for sign in (1, -1):
            at_most(sign * tso.load_mw[0][t], (p[:, t], sign), (shed[t], sign), (spilt[t], -sign))
        at_most(-tso.reserve_up_mw[t], (r[:, t], -1), (short[t], -1))
        at_most(tso.load_mw[0][t], (shed[t], 1))
    found = linprog(cost, *map(np.array, zip(*rows, strict=True)))
    return found.fun if found.success else np.inf


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_commitment_is_the_best_of_all(seed):
    draw = random.Random(seed)
    periods = 4
    units, states = zip(*(random_unit(draw, f"g{g}", periods) for g in range(2)), strict=True)
    load_mw = [draw.choice([0, 25, 60, 95]) for _ in range(periods)]
    tso = round_of(units, states, [load_mw], [draw.choice([0, 15])] * periods)
    patterns = list(itertools.product([False, True], repeat=periods))
    own = [
        [(on, cost) for on in patterns if (cost := fixed_cost(unit, state, on)) < np.inf]
        for unit, state in zip(units, states, strict=True)
    ]

    schedule, _ = TsoMarket(tso, RULES).clear({})
    held, _ = TsoMarket(tso.replace(commitment=schedule.commitment), RULES).clear({})

    best = min(a + b + dispatch_cost(tso, [x, y]) for (x, a), (y, b) in itertools.product(*own))
    assert schedule.cost == pytest.approx(best, rel=1e-6)
    assert held.cost == pytest.approx(best, rel=1e-6)


def ring(draw, periods, count):
    """Three buses with tight lines, and units of which some have a quadratic cost."""
    branches = [
        Branch(
            name=f"l{n}", from_bus=n, to_bus=(n + 1) % 3, r_pu=0, x_pu=0.1 + n / 10, rating_mva=mva
        )
        for n, mva in enumerate([25, 40, None])
    ]
    network = Network(buses=[Bus(name=name) for name in "abc"], branches=branches, root=1)
    pairs = [random_unit(draw, f"g{g}", periods, g % 3) for g in range(count)]
    units = [u.replace(quadratic_cost=draw.choice([0, 0.1]) * (not u.cost_steps)) for u, _ in pairs]
    load_mw = [[draw.uniform(5, 15 * count) for _ in range(periods)] for _ in range(3)]
    return round_of(units, [state for _, state in pairs], load_mw, [10] * periods, network)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 5000]))
def test_the_search_on_counts_brackets_the_optimum_of_highs_alone(seed, node_limit):
    tso = ring(random.Random(seed), periods=5, count=6)
    market = TsoMarket(tso, RULES.replace(gap_tolerance=1e-5, node_limit=node_limit))
    program = market._problem._program

    found = market.solve({})

    plain = solve_miqp(Solver(program), 1e-3, 10**5, np.full(len(program.cost), np.nan))
    assert found.bound <= plain.value + 1e-4
    assert found.value >= plain.bound - 1e-4
    assert node_limit == 1 or found.value == pytest.approx(plain.value, rel=2e-5)


def test_a_long_search_tells_its_gap_and_its_time(monkeypatch):
    monkeypatch.setattr(logs, "_QUIET_SECONDS", 0)
    told = []
    logs.watch_searches(told.append)
    try:
        TsoMarket(ring(random.Random(3), periods=5, count=6), RULES).solve({})
    finally:
        logs.watch_searches(None)

    assert told[0].startswith("committing units: no solution yet after")
    assert told[-2].startswith("committing units: gap 0.00 % after")
    assert told[-1] == ""


def egret_unit(row):
    points_mw = np.array([row.min_mw, (row.min_mw + row.max_mw) / 2, row.max_mw])
    costs = row.c0 + row.c1 * points_mw + row.c2 * points_mw**2
    first, second = np.diff(costs) / np.diff(points_mw)
    return {
        "name": row.name,
        "min_mw": row.min_mw,
        "max_mw": row.max_mw,
        "no_load_cost_per_h": costs[0] - first * row.min_mw,
        "cost_per_mwh": first,
        "cost_steps": [{"above_mw": points_mw[1], "cost_per_mwh": second}],
        "ramp_mw_per_h": row.ramp_up,
        "ramp_down_mw_per_h": row.ramp_down,
        "start_mw": row.start_mw,
        "stop_mw": row.stop_mw,
        "min_up_h": row.min_up_h,
        "min_down_h": row.min_down_h,
        "initially_on": row.initial_h > 0,
        "initial_h": abs(row.initial_h),
        "initial_mw": row.initial_mw,
        "start_up_cost": row.hot_cost,
        "cold_starts": [{"after_h": row.cold_after_h, "cost": row.cold_cost}],
    }


@pytest.mark.skipif(not OUTSIDE.exists(), reason="needs the cases in ../shared/outside")
def test_egrets_first_case_costs_what_egret_publishes(tmp_path):
    hours = str(OUTSIDE / "egret-uc" / "hours.csv")
    scenario = {
        "name": "egret",
        "start": "2026-01-15",
        "arrangement": "centralised",
        "market": {
            "balancing_minutes": 60,
            "reserve_up_mw": {"file": hours, "column": "reserve_mw"},
            "value_of_lost_load": 1e5,
            "reserve_shortfall_cost": 1e4,
        },
        "solver": {"gap_tolerance": 1e-7},
        "transmission": {
            "load": {"profile": {"file": hours, "column": "load_mw"}},
            "generators": [
                egret_unit(row)
                for row in pd.read_csv(OUTSIDE / "egret-uc" / "units.csv").itertuples()
            ],
        },
    }

    done = run(scenario_with(tmp_path, json.dumps(scenario)), out=tmp_path / "out")

    assert done.totals.day_ahead_social_cost == pytest.approx(4_201_915.02, abs=0.01)
    assert done.totals.rounds == {"optimal": 25}
