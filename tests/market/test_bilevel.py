"""The public bilevel solver, against published optima, enumeration and closed forms."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest

from market.bilevel import ModelError, SolverError, solve
from scenarios import InputError
from scenarios.bilevel_file import read_bilevel
from tests.support.files import CASES, line_of
from tests.support.patterns import enumerated, random_problem
from tso_dso_cosim import solve_bilevel_file

PUBLISHED = {p["name"]: p for p in json.loads((CASES / "published_bilevel.json").read_text())}


def saved(problem, folder):
    path = folder / "problem.json"
    path.write_text(json.dumps(problem, indent=1))
    return path


def scale_objective(model, factor):
    objective = model.follower.objective
    objective.expr = factor * objective.expr
    objective.sense = int(np.sign(factor))


def scale_rows(model, factor):
    for row in model.follower.rows.values():
        low, high = (None if side is None else factor * side for side in (row.lb, row.ub))
        row.set_value((low, factor * row.body, high))


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_optimum_however_it_is_written(name, tmp_path):
    expected = PUBLISHED[name]["expected"]
    path = saved(PUBLISHED[name], tmp_path)
    changes = [(scale_objective, f) for f in (1, -1, 1e4, 1e-4)]
    for change, factor in [*changes, (scale_rows, 1e4), (scale_rows, 1e-4)]:
        model = read_bilevel(path)
        change(model, factor)

        found = solve(model, [model.follower])

        assert found.status == ("infeasible" if expected is None else "optimal")
        assert found.leader_objective == pytest.approx(expected, abs=PUBLISHED[name]["within"])


@pytest.mark.parametrize("seed", range(60))
def test_random_problem_agrees_with_enumeration(seed, tmp_path):
    problem = random_problem(seed)
    expected = enumerated(problem)

    found = solve_bilevel_file(saved(problem, tmp_path))

    assert found.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(expected, "optimal")
    if found.status == "optimal":
        leader = problem["leader"]
        reached = np.dot(leader["cx"], found.x) + np.dot(leader["cy"], found.y)
        assert [found.leader_objective, reached] == pytest.approx([expected] * 2, abs=1e-5)
        assert found.regret < 1e-5


def monopolist(values=(10, 6), most_price=20):
    """Each buyer takes value - price, or nothing."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, most_price))
    model.buyer = pyo.Block(values)
    for value, buyer in model.buyer.items():
        buyer.mw = pyo.Var(bounds=(0, None))
        surplus = value * buyer.mw - buyer.mw**2 / 2 - model.price * buyer.mw
        buyer.surplus = pyo.Objective(expr=surplus, sense=pyo.maximize)
    sold = sum(buyer.mw for buyer in model.buyer.values())
    model.profit = pyo.Objective(expr=-2 * sold, sense=pyo.maximize)
    return model, list(model.buyer.values())


@pytest.mark.parametrize(
    ("values", "price", "profit"), [((10, 6), 5, 18), ((10, 3), 6, 16), ((1e5, 3), 50001, 49999**2)]
)
def test_a_monopolist_prices_several_followers(values, price, profit):
    model, buyers = monopolist(values, most_price=None)

    found = solve(model, buyers, paid=True)

    assert (found.status, found.leader_objective) == ("optimal", pytest.approx(profit))
    assert (model.price.value, found.bound) == pytest.approx((price, profit))


def test_a_producer_withholds_from_a_market_and_reads_its_price():
    model = pyo.ConcreteModel()
    model.offer = pyo.Var(bounds=(0, 10))
    model.cost = pyo.Objective(expr=2 * model.offer)
    model.market = market = pyo.Block()
    market.rival = pyo.Var(bounds=(0, None))
    market.balance = pyo.Constraint(expr=4 * (market.rival + model.offer) == 40)
    market.cost = pyo.Objective(expr=market.rival**2 / 2)

    found = solve(model, [market], paid=True)

    assert (model.offer.value, found.leader_objective) == pytest.approx((4, -16))
    assert found.duals[market.balance] == pytest.approx(6 / 4)


def test_a_leader_may_be_integer_and_mix_its_squares():
    model, (buyer,) = monopolist([10])
    model.price.domain = pyo.Integers
    model.profit.expr = -((2 * model.price - buyer.mw) ** 2)

    found = solve(model, [buyer])

    assert (model.price.value, buyer.mw.value, found.leader_objective) == pytest.approx((3, 7, -1))


def test_the_users_model_is_left_as_written():
    model, buyers = monopolist()
    before = [str(c.expr) for c in model.component_data_objects(pyo.Objective)]

    solve(model, buyers, paid=True)

    assert [str(c.expr) for c in model.component_data_objects(pyo.Objective)] == before


def test_a_stop_at_the_limit_is_never_called_optimal(tmp_path):
    problem = PUBLISHED["moshirvaziri_1996"]
    statuses = set()
    for node_limit in range(1, 40):
        try:
            found = solve_bilevel_file(saved(problem, tmp_path), node_limit=node_limit)
        except SolverError:
            continue
        statuses.add(found.status)
        assert (found.bound or -np.inf) - 1e-3 <= problem["expected"] <= found.leader_objective
        assert (found.status == "optimal") == (found.gap is not None and found.gap <= 1e-6)
    assert statuses == {"limit", "optimal"}


def integer(model, first, second):
    first.mw.domain = pyo.Integers


def concave(model, first, second):
    first.surplus.expr += first.mw**2


def saddle(model, first, second):
    first.other = pyo.Var(bounds=(0, 1))
    first.surplus.expr += first.mw * first.other


def curved_row(model, first, second):
    first.budget = pyo.Constraint(expr=model.price * first.mw <= 9)


def shared(model, first, second):
    first.line = pyo.Constraint(expr=first.mw + second.mw <= 9)


def revenue(model, first, second):
    model.profit.expr += model.price * first.mw


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (integer, "buyer[10].mw is integer"),
        (concave, "not convex in buyer[10].mw"),
        (saddle, "not convex in buyer[10].mw, buyer[10].other"),
        (curved_row, "buyer[10].budget is not linear"),
        (shared, "buyer[6].mw, another follower's"),
        (revenue, "pass paid=True"),
    ],
)
def test_what_cannot_be_reduced_is_refused_by_name(spoil, words):
    model, buyers = monopolist()
    spoil(model, *buyers)

    with pytest.raises(ModelError) as refusal:
        solve(model, buyers)

    assert words in str(refusal.value)


def test_a_forgotten_follower_is_refused():
    model, buyers = monopolist()

    with pytest.raises(ModelError, match=r"buyer\[6\] has an objective"):
        solve(model, buyers[:1])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"qxy"', '"qyx"', "follower.qyx: unknown key. Did you mean"),
        ('"cx": [', '"cx": [7,', "leader.cx: has 2 entries, and x_bounds has 1"),
        ('"<="', '"<"', "follower.rows[0].sense: the value should be"),
        ('"rhs": 1', '"rhs": NaN', "follower.rows[0].rhs: the value should be a finite number"),
        ('"rhs": 1', '"rhs": -1e30', "follower.rows[0].rhs: a size of 1e+20 or more is infinite"),
        ('"const": 0', '"const" 0', "not valid JSON"),
    ],
)
def test_a_fault_in_a_file_is_placed(old, new, words, tmp_path):
    path = saved(PUBLISHED["pineda_morales_2019"], tmp_path)
    path.write_text(path.read_text().replace(old, new))

    with pytest.raises(InputError) as refusal:
        solve_bilevel_file(path)

    assert f"problem.json, line {line_of(path, new)}: {words}" in str(refusal.value)
