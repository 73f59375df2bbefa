"""A bound on a following DSO's duals is true, or else is not claimed."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.data.network import Island
from market.data.rules import energy_prices
from market.models.dso import add_trade, dso_block, payments_at
from market.resources.base import ResourceModel, SlaterPoint
from market.resources.flexible_loads import FlexibleLoad, FlexibleLoadModel
from market.resources.generators import LocalGenerator
from market.rounds import Feeder
from market.solver.problem import Problem
from market.tso_led.dual_bounds import dual_bounds
from tests.support.rounds import RULES, play, small_dso, small_rounds, small_tso, tenths, two_buses


def duals_and_bounds(dso, price):
    """Of each of the feeder's limits, at the DSO's own optimum."""
    model = pyo.ConcreteModel()
    model.dso = b = dso_block(dso, RULES)
    add_trade(b, dso)
    prices = energy_prices(price, len(dso.periods), RULES)
    paid = payments_at(
        b, dso, prices.imports, prices.exports, prices.reserve_up, prices.reserve_down
    )
    model.objective = pyo.Objective(expr=b.cost + paid)
    problem = Problem(model)
    problem.solve()
    bounds = dual_bounds(b, dso, RULES)
    found = [(problem.dual(row), *bounds.get(row, (-np.inf, 0))) for row in b.limit.values()]
    return np.reshape(found, (-1, 3)).T


def must_consume(min_mw):
    """Behind a line of 5 MW, beside a generator that costs 80."""
    feeder = Feeder(
        network=two_buses(5),
        generators=[LocalGenerator(name="diesel", bus=1, max_mw=2, cost_per_mwh=80)],
        flexible_loads=[
            FlexibleLoad(name="kiln", bus=1, min_mw=min_mw, max_mw=6, benefit_per_mwh=9)
        ],
    )
    return small_dso(load_mw=[0]).replace(feeder=feeder, storage_states=[], sells_reserve=False)


@given(small_rounds(most_dsos=1), tenths(0, 12))
def test_the_limits_duals_lie_within_their_bounds(drawn, price):
    (dso,) = drawn[1]

    duals, lower, upper = duals_and_bounds(dso, price)

    # The least load and a charging store take 3 MW. A line with more room than that has a bound.
    assert np.isfinite(lower).all() or dso.feeder.network.branches[0].rating_mva <= 3
    assert (lower - 1e-7 <= duals).all()
    assert (duals <= upper + 1e-7).all()


@given(tenths(0, 8), tenths(0, 9), tenths(-9, 9), tenths(0, 12), st.booleans())
def test_a_feeder_clears_within_its_bounds_whatever_is_forced_on_it(
    must_run_mw, must_draw_mw, load_mw, price, split
):
    dso = small_dso(load_mw=[load_mw, 1], feeder_mva=4)
    feeder = dso.feeder
    dso = dso.replace_throughout(
        generators=[feeder.generators[0].replace(min_mw=must_run_mw)],
        flexible_loads=[feeder.flexible_loads[0].replace(min_mw=must_draw_mw, max_mw=9)],
    )
    if split:
        islands = [Island(slack=n, buses=[n]) for n in (0, 1)]
        network = feeder.network.without([0]).replace(islands=islands)
        dso = dso.replace(later_feeders={1: Feeder(network=network)})

    duals, lower, upper = duals_and_bounds(dso, price)
    outcome, schedules = play("tso_leader", small_tso(reserve_mw=0), [dso])

    assert (lower - 1e-7 <= duals).all()
    assert (duals <= upper + 1e-7).all()
    assert outcome.certificate.status == "optimal"
    assert not split or schedules["town"].position.exchange_mw[1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "slater_point",
    [ResourceModel.slater_point, lambda self, t: SlaterPoint()],
    ids=["no point", "a point without the variable"],
)
def test_a_resource_of_which_nothing_is_known_leaves_them_unbounded(slater_point, monkeypatch):
    """Taken for 0, the kiln would leave 5 MW of room, and "prove" that the line is worth about 5.

    It needs 1 MW from the generator, which makes the line worth 80 less the price.
    """
    assert np.isfinite(duals_and_bounds(must_consume(1), 10)[1]).all()
    monkeypatch.setattr(FlexibleLoadModel, "slater_point", slater_point)
    dso = must_consume(6)

    duals, lower, _ = duals_and_bounds(dso, 10)
    outcome, _ = play("tso_leader", small_tso([10], reserve_mw=0), [dso])

    assert duals.sum() * np.cos(np.pi / 12) == pytest.approx(10 - 80)
    assert (lower == -np.inf).all()
    trade = outcome.deals["town"]
    assert outcome.certificate.status == "optimal"
    assert [*trade.position.exchange_mw, *trade.prices.imports] == pytest.approx([5, 12])
