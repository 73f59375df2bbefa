"""Convex costs and the cost-to-go of stores and ramps, against brute force and linear programs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from market.clearing.tso import TsoMarket
from market.data.convex import ConvexCost
from market.data.network import Bus, Network
from market.look_ahead.course import Stage, periods_of
from market.look_ahead.ramps import ramp_cost
from market.look_ahead.stores import StoreOutlook, StorePeriod
from market.resources.generators import Unit, UnitState
from market.resources.storage import Storage
from market.rounds import TsoRound
from tests.support.rounds import RULES

GRID = np.linspace(-8, 8, 33)


@st.composite
def costs(draw, lowest=-9):
    """With whole numbers for all kinks, so that a grid of halves holds every optimum."""
    slopes = sorted(draw(st.lists(st.integers(lowest, 9), min_size=2, max_size=7)))
    steps = [(draw(st.integers(1, 3)), slope) for slope in slopes]
    middle = draw(st.integers(1, len(steps) - 1))
    return ConvexCost.around(draw(st.integers(-2, 2)), steps[:middle], steps[middle:])


@given(costs(), costs())
def test_a_sum_adds_the_values(first, second):
    total = first.over(-8, 8).plus(second)

    for x in GRID:
        added = first.value(x) + second.value(x) - second.value(first.anchor)
        assert total.value(x) == pytest.approx(added)


@given(costs(), costs())
def test_a_step_back_takes_the_best_change(later, change):
    earlier = later.before(change)

    def best(x):
        changes = np.arange(change.points[0], change.points[-1] + 0.5, 0.5)
        allowed = [d for d in changes if later.points[0] <= x + d <= later.points[-1]]
        return min(change.value(d) + later.value(x + d) for d in allowed)

    for x in np.arange(earlier.points[0], earlier.points[-1] + 0.5):
        assert earlier.value(x) == pytest.approx(best(x) - best(earlier.anchor))


@given(costs(), st.integers(1, 2))
def test_coarsening_understates_nothing_and_keeps_the_ends(cost, steps):
    whole = cost.over(-8, 8)
    coarse = whole.coarsened(steps)

    assert len(coarse.slopes) <= 2 * steps
    assert all(coarse.value(x) >= whole.value(x) - 1e-9 for x in GRID)
    assert [coarse.value(x) for x in (-8, 8)] == pytest.approx([whole.value(x) for x in (-8, 8)])


def least_cost(store, prices, hours, target, start_mwh):
    """Solve the store's problem as a linear program: in each period, a variable for each step."""
    steps = []
    for t, price in enumerate(prices):
        steps += [(t, 1, *step) for step in price.steps(0, store.max_mw)]
        steps += [(t, -1, *step) for step in price.steps(-store.max_mw, 0)]
    kept = {1: store.charge_efficiency, -1: -1 / store.discharge_efficiency}
    gains = np.array(
        [[hours[t] * kept[d] * (t <= u) for t, d, *_ in steps] for u in range(len(hours))]
    )
    before = np.vstack([np.zeros(len(steps)), gains[:-1]])
    cost = np.array([hours[t] * d * price for t, d, _, price in steps])
    cost += store.holding_cost * np.array(hours) @ (gains + before) / 2
    found = linprog(
        [*cost, -target.slopes[0], target.slopes[1]],
        A_ub=np.pad(np.vstack([gains, -gains]), ((0, 0), (0, 2))),
        b_ub=np.repeat([store.capacity_mwh - start_mwh, start_mwh], len(hours)),
        A_eq=[[*gains[-1], 1, -1]],
        b_eq=[target.anchor - start_mwh],
        bounds=[*((0, mw) for _, _, mw, _ in steps), (0, None), (0, None)],
    )
    return found.fun + store.holding_cost * sum(hours) * start_mwh


@given(
    st.lists(costs(lowest=0), min_size=1, max_size=5),
    st.sampled_from([1, 0.8]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 20]),
)
def test_a_stores_cost_to_go_is_that_of_its_linear_program(prices, efficiency, holding, minute):
    store = Storage(
        name="store",
        bus=0,
        capacity_mwh=7,
        max_mw=3,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        holding_cost=holding,
    )
    target = ConvexCost.kink(4, -12, -1)
    periods = [
        StorePeriod(60 * t, 60 * t + 60, 3, price, 4, target if t == len(prices) - 1 else None)
        for t, price in enumerate(prices)
    ]
    hours = [1 - minute / 60] + [1] * (len(prices) - 1)

    cost = StoreOutlook(store, periods, RULES).cost_to_go(minute)

    levels_mwh = np.linspace(0, 7, 8)
    solved = [least_cost(store, prices, hours, target, mwh) for mwh in levels_mwh]
    assert np.diff([cost.value(mwh) for mwh in levels_mwh]) == pytest.approx(
        np.diff(solved), abs=1e-6
    )


def one_bus(load_mw, units, states):
    zeros = [0.0] * len(load_mw)
    return TsoRound(
        period_h=1,
        network=Network(buses=[Bus(name="a")]),
        load_mw=[load_mw],
        units=units,
        states=states,
        renewables=[],
        reserve_up_mw=zeros,
        reserve_down_mw=zeros,
        reserve_delivery_h=1,
        dso_buses={},
    )


@given(st.lists(st.integers(10, 70), min_size=3, max_size=6), st.sampled_from([1, 4, 9]))
def test_a_ramps_cost_to_go_is_never_below_the_truth_and_0_on_the_course(load_mw, slow_cost):
    slow = Unit(name="slow", bus=0, max_mw=50, cost_per_mwh=slow_cost, ramp_mw_per_h=8)
    units = [slow, Unit(name="quick", bus=0, max_mw=40, cost_per_mwh=5)]
    tso = one_bus(load_mw, units, [UnitState()] * 2)
    plan, _ = TsoMarket(tso, RULES).clear({})
    stage = Stage(edges=range(0, 60 * len(load_mw) + 1, 60), tso=tso, schedule=plan, positions={})
    course = periods_of([stage], RULES)
    planned_mw = course[0].output_mw(0)

    cost = ramp_cost(0, None, range(60), course, RULES) or ConvexCost.kink(0, 0, 0)

    def later_cost(mw):
        later = one_bus(load_mw[1:], units, [UnitState(output_mw=mw), UnitState()])
        return TsoMarket(later, RULES).solve({}).value

    assert cost.value(planned_mw) == pytest.approx(0, abs=1e-6)
    # Above the course it is capped, so that it sheds no load.
    for mw in np.linspace(0, planned_mw, 4):
        assert cost.value(mw) >= later_cost(mw) - later_cost(planned_mw) - 1e-6
