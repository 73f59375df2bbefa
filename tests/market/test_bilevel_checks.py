"""The bilevel solver on badly scaled models, and on models that it must refuse."""

import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp, mpec

from market.bilevel import ModelError, SolverError, solve
from market.bilevel.stackelberg import StackelbergGame
from scenarios import InputError
from scenarios.bilevel_file import read_bilevel
from tests.support.patterns import enumerated, random_problem
from tso_dso_cosim import solve_bilevel_file


def saved(problem, folder):
    path = folder / "problem.json"
    path.write_text(json.dumps(problem))
    return path


def copycat(count=1):
    """The follower's y is the leader's x, which lies between 0 and 10."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0, 10))
    model.b = pyo.Var(range(count), domain=pyo.Binary)
    model.follower = follower = pyo.Block()
    follower.y = pyo.Var(range(count), bounds=(0, None))
    follower.rows = pyo.Constraint(range(count), rule=lambda _, j: follower.y[j] >= model.x[j])
    follower.cost = pyo.Objective(expr=sum(follower.y.values()))
    model.cost = pyo.Objective(expr=-sum(follower.y.values()))
    return model


@pytest.mark.parametrize("big_m", [1e4, 1e7, 1e9, 1e12])
@pytest.mark.parametrize(("fee", "x", "b"), [(3, 10, 1), (30, 0, 0)])
def test_a_big_m_lets_nothing_through_a_closed_switch(big_m, fee, x, b):
    model = copycat()
    model.switch = pyo.Constraint(expr=model.x[0] <= big_m * model.b[0])
    model.cost.expr += fee * model.b[0]

    found = solve(model, [model.follower])

    assert (found.status, model.b[0].value) == ("optimal", b)
    assert (model.x[0].value, found.leader_objective) == pytest.approx((x, fee * b - x), abs=1e-6)


@pytest.mark.parametrize("penalty", [1e9, 1e14, 1e17, 1e19])
def test_a_huge_penalty_hides_no_smaller_cost(penalty):
    """The leader would like the follower to buy at 51, but it has an offer at 50."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.buyer = b = pyo.Block()
    b.mw = pyo.Var([50, 51], bounds=(0, 100))
    b.short = pyo.Var(bounds=(0, None))
    b.need = pyo.Constraint(expr=b.mw[50] + b.mw[51] + b.short + model.x == 100)
    b.cost = pyo.Objective(expr=50 * b.mw[50] + 51 * b.mw[51] + penalty * b.short)
    model.cost = pyo.Objective(expr=model.x - b.mw[51])

    try:
        result = solve(model, [b])
    except (ModelError, SolverError):
        assert penalty > 1e15
    else:
        assert (result.status, result.leader_objective) == ("optimal", pytest.approx(0, abs=1e-6))


def test_many_big_ms_are_solved_in_few_nodes():
    fees = [3, 12, 7, 15, 1, 9, 11, 4, 14, 6, 2, 13]
    model = copycat(len(fees))
    model.follower.rows.deactivate()
    model.follower.cost.expr = sum((model.follower.y[j] - model.x[j]) ** 2 for j in model.x)
    model.follower.y.setub(10)
    model.switches = pyo.Constraint(model.x.index_set(), rule=lambda m, j: m.x[j] <= 1e9 * m.b[j])
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 45)
    model.cost.expr += sum(fee * model.b[j] for j, fee in enumerate(fees))
    choices = itertools.product((0, 1), repeat=len(fees))
    least = min(np.dot(fees, b) - min(45, 10 * sum(b)) for b in choices)

    found = solve(model, [model.follower], node_limit=50)

    assert (found.status, found.leader_objective) == ("optimal", pytest.approx(least))


def test_a_big_m_may_stand_in_a_followers_row():
    model = copycat()
    model.follower.cost.expr = (model.follower.y[0] - 4) ** 2
    model.follower.switch = pyo.Constraint(expr=model.follower.y[0] <= 1e9 * model.b[0])
    model.cost.expr += 2 * model.x[0] + 3 * model.b[0]

    found = solve(model, [model.follower])

    assert (found.status, model.b[0].value) == ("optimal", 1)
    assert found.leader_objective == pytest.approx(3 - 4)


@pytest.mark.parametrize(
    ("seed", "switched", "big_m"),
    [(1, "x", 1e9), (3, "y", 1e9), (137, "x", 1e12), (5, "y", 1e12), (6, "y", 1e12)],
)
def test_a_random_problem_with_a_switch_agrees_with_both_its_positions(
    seed, switched, big_m, tmp_path
):
    """At 1e12, these seeds leave HiGHS with a dual of the wrong sign, within its tolerance."""
    problem = random_problem(seed)
    problem[f"{switched}_bounds"][0] = [0, 0]
    closed = enumerated(problem)
    problem[f"{switched}_bounds"][0] = [0, 5]
    expected = min(closed, enumerated(problem) + 1)
    model = read_bilevel(saved(problem, tmp_path))
    model.b = pyo.Var(domain=pyo.Binary)
    owner = model if switched == "x" else model.follower
    owner.switch = pyo.Constraint(expr=owner.component(switched)[0] <= big_m * model.b)
    model.objective.expr += model.b

    found = solve(model, [model.follower])

    assert (found.status, found.leader_objective) == ("optimal", pytest.approx(expected, abs=1e-5))


def in_other_units(problem, rng):
    """Measure each variable in a unit of its own, between a millionth and a million."""
    units = {v: 10.0 ** rng.integers(-6, 7, len(problem[f"{v}_bounds"])) for v in "xy"}
    leader, follower = problem["leader"], problem["follower"]
    for v, unit in units.items():
        for ends, size in zip(problem[f"{v}_bounds"], unit, strict=True):
            ends[:] = [end and end / size for end in ends]
        for part in (leader, follower, *leader["rows"], *follower["rows"]):
            for key in {v, f"c{v}"} & part.keys():
                part[key] = (part[key] * unit).tolist()
        if follower[f"q{v}y"]:
            follower[f"q{v}y"] = (follower[f"q{v}y"] * np.outer(unit, units["y"])).tolist()


def with_limits_of(size):
    def change(problem, rng):
        for ends in (*problem["x_bounds"], *problem["y_bounds"]):
            ends[:] = -size if ends[0] is None else ends[0], size if ends[1] is None else ends[1]

    return change


@pytest.mark.parametrize("seed", [1, 3, 7, 8])
def test_a_random_problem_keeps_its_optimum_in_any_units_and_within_far_limits(seed, tmp_path):
    expected = enumerated(random_problem(seed))
    for change in (in_other_units, with_limits_of(1e9), with_limits_of(1e30)):
        problem = json.loads(json.dumps(random_problem(seed)))
        change(problem, np.random.default_rng(seed))

        found = solve_bilevel_file(saved(problem, tmp_path))

        assert found.status == "optimal"
        assert found.leader_objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("most_price", [10, 20, 1e9, 1e30, None])
@pytest.mark.parametrize("most_mw", [10, 1e9, 1e30, None])
def test_the_sellers_optimum_is_proven_under_any_idle_bounds(most_price, most_mw):
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, most_price))
    model.buyer = pyo.Block()
    mw = model.buyer.mw = pyo.Var(bounds=(0, most_mw))
    model.buyer.cost = pyo.Objective(expr=model.price * mw - 10 * mw + mw**2 / 2)
    model.cost = pyo.Objective(expr=2 * mw)

    found = solve(model, [model.buyer], paid=True)

    assert found.status == "optimal"
    assert (model.price.value, found.leader_objective, found.bound) == pytest.approx((6, -16, -16))


@pytest.mark.parametrize(("mw", "money"), [(1e6, 1), (1e-6, 1), (1e3, 1e6), (1, 1e-6)])
def test_payments_and_duals_come_back_in_the_users_units(mw, money):
    """A producer with a cost of 2 sells 4 of the 10 MW that are needed, at a price of 6."""
    model = pyo.ConcreteModel()
    model.offer = pyo.Var(bounds=(0, 10 * mw))
    model.cost = pyo.Objective(expr=2 * money * model.offer / mw)
    model.market = market = pyo.Block()
    market.rival = pyo.Var(bounds=(0, None))
    market.balance = pyo.Constraint(expr=market.rival + model.offer == 10 * mw)
    market.cost = pyo.Objective(expr=money * (market.rival / mw) ** 2 / 2)

    found = solve(model, [market], paid=True, tolerance=1e-6 * money)

    assert found.status == "optimal"
    assert (model.offer.value / mw, found.leader_objective / money) == pytest.approx((4, -16))
    assert found.duals[market.balance] * mw / money == pytest.approx(6)


@pytest.mark.parametrize(
    ("x", "b", "y", "words"),
    [
        (10, 1e-8, 10, "misses constraint switch by 10"),
        (11, 1, 11, r"misses the bounds of x\[0\] by 1"),
        (5, 1, 4, r"misses constraint follower.rows\[0\] by 1"),
        (5, 1, 7, "follower could still gain 2"),
    ],
)
def test_a_wrong_point_from_the_search_is_refused_and_not_loaded(x, b, y, words, monkeypatch):
    def search(game, tolerance, node_limit):
        answer = true_search(game, tolerance, node_limit)
        for variable in game._compiled.variables:
            variable.set_value({"x": x, "b": b, "f": y}[variable.name[0]], skip_validation=True)
        return answer

    true_search = StackelbergGame.solve
    monkeypatch.setattr(StackelbergGame, "solve", search)
    model = copycat()
    model.switch = pyo.Constraint(expr=model.x[0] <= 1e3 * model.b[0])

    with pytest.raises(SolverError, match=words):
        solve(model, [model.follower])

    assert model.x[0].value is None


def test_a_bound_above_a_point_that_was_found_is_an_error(monkeypatch):
    def search(*arguments):
        return true_search(*arguments) + 0.01

    true_search = StackelbergGame._run_searches
    monkeypatch.setattr(StackelbergGame, "_run_searches", search)
    model = copycat()

    with pytest.raises(SolverError, match=r"costs -10, below the proven bound of -9\.99"):
        solve(model, [model.follower])


def piecewise(model):
    points = {"pw_pts": [0, 4, 10], "f_rule": [0, 9, 1], "pw_constr_type": "EQ"}
    return pyo.Piecewise(model.x[1], model.x[0], **points)


def sos_suffix(model):
    suffix = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    suffix[model.x[0]] = 1
    return suffix


def stranger(model):
    model.parent = [pyo.ConcreteModel()]
    model.parent[0].z = pyo.Var()
    return pyo.Constraint(expr=model.x[0] <= model.parent[0].z)


def fixed_beyond(model):
    model.x[0].fix(11, skip_validation=True)
    return pyo.Var()


@pytest.mark.parametrize(
    ("name", "build", "words"),
    [
        ("extra", lambda m: pyo.SOSConstraint(var=m.x, sos=1), "extra is a SOSConstraint"),
        ("extra", piecewise, "another pw_repn"),
        ("sosno", sos_suffix, "sosno is a SOSConstraint"),
        ("extra", lambda m: gdp.Disjunction(expr=[[m.x[0] <= 1], [m.x[1] <= 1]]), "is a Disjunct"),
        ("extra", lambda m: pyo.BooleanVar(), "extra is a BooleanVar"),
        (
            "extra",
            lambda m: mpec.Complementarity(expr=mpec.complements(m.x[0] >= 0, m.x[1] >= 0)),
            "extra is a Complementarity",
        ),
        ("extra", lambda m: pyo.Var(domain=pyo.RangeSet(0, 9, 3)), "the domain of extra"),
        ("extra", lambda m: pyo.Var(domain=pyo.RangeSet(0, 2, 0.5)), "the domain of extra"),
        ("extra", lambda m: pyo.Var(domain=pyo.RangeSet(0.5, 2.5, 1)), "the domain of extra"),
        ("extra", lambda m: pyo.Var(domain=pyo.Set(initialize=[0, 1, 5])), "the domain of extra"),
        (
            "extra",
            lambda m: pyo.Var(domain=pyo.RangeSet(0, 1, 0) | pyo.RangeSet(4, 5, 0)),
            "the domain of extra",
        ),
        ("extra", lambda m: pyo.Constraint(expr=np.nan * m.x[0] <= 1), "extra"),
        ("extra", lambda m: pyo.Constraint(expr=m.x[0] <= 1e30 * m.b[0]), "b[0] is too large"),
        ("extra", stranger, "extra uses z, which is no part of the model"),
        ("extra", fixed_beyond, "x[0] is fixed at 11"),
    ],
)
@pytest.mark.parametrize("owner", ["leader", "follower"])
def test_what_is_not_modelled_is_refused_by_name(name, build, words, owner):
    model = copycat(2)
    (model if owner == "leader" else model.follower).add_component(name, build(model))

    with pytest.raises(ModelError) as refusal:
        solve(model, [model.follower])

    assert words in str(refusal.value).replace("follower.", "")


def test_whole_numbers_in_a_range_and_inactive_parts_are_accepted():
    model = copycat(2)
    model.x[0].domain = pyo.RangeSet(2, 7)
    model.x[1].domain = pyo.Integers
    model.x[1].setub(4.5)
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    model.one.deactivate()

    assert solve(model, [model.follower]).leader_objective == pytest.approx(-7 - 4)


def test_a_file_with_a_hopeless_row_is_refused_by_that_row(tmp_path):
    rows = [
        {"x": [1e30], "y": [1], "sense": "<=", "rhs": 1},
        {"x": [1], "y": [1e30], "sense": ">=", "rhs": 1},
    ]
    problem = {"x_bounds": [[0, None]], "y_bounds": [[0, None]], "leader": {"cx": [1]}}

    with pytest.raises(InputError, match=r"problem.json: in follower.rows\[\d\], the coeff"):
        solve_bilevel_file(saved(problem | {"follower": {"cy": [1], "rows": rows}}, tmp_path))
