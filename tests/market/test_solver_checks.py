"""What HiGHS refuses, alters or gets wrong is an error, and its threads are nobody's concern."""

import highspy
import numpy as np
import pytest
from scipy import sparse

from market.solver.highs import Solver
from market.solver.matrix_form import Program, SolverError
from market.solver.outer_approximation import solve_miqp
from market.solver.session import Session


def program(row=(1.0, 1.0), **changes):
    """Minimise x² - 6 x + y with x + y >= 4. The optimum is -8.25, or -8 in whole numbers."""
    fields = {
        "cost": [-6.0, 1.0],
        "square": [1.0, 0.0],
        "row_low": [4.0],
        "row_high": [np.inf],
        "low": [0.0, 0.0],
        "high": [10.0, 10.0],
        "integer": [False, True],
    }
    arrays = {name: np.array(values) for name, values in (fields | changes).items()}
    return Program(offset=0.0, matrix=sparse.csr_array([row]), **arrays)


def solve_whole(start=(np.nan, np.nan)):
    return solve_miqp(Solver(program()), 1e-6, 100, np.array(start))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"row": (1.0, 1e16)}, r"a coefficient of 1e\+16"),
        ({"row": (1.0, np.nan)}, "a coefficient of nan"),
        ({"cost": [-6.0, 1e25]}, r"a cost of 1e\+25"),
        ({"cost": [-6.0, np.nan]}, "a cost of nan"),
        ({"low": [0.0, np.nan]}, "bound is not a number"),
        ({"low": [0.0, np.inf]}, "refused a variable's bounds"),
        ({"row_low": [np.inf]}, "refused a constraint"),
        ({"row_low": [np.nan]}, "a constraint"),
        ({"row": (1.0, 1e-10), "low": [0, 1e10], "high": [10, 1e10]}, "1e-10 for 0"),
    ],
)
def test_what_highs_would_drop_or_alter_is_an_error(changes, words):
    with pytest.raises(SolverError, match=words):
        Solver(program(**changes)).solve()


def test_a_coefficient_that_is_rounding_may_be_dropped():
    assert Solver(program(row=(1.0, 1e-12))).solve().x == pytest.approx([4, 0])


def test_a_refused_option_is_an_error():
    with pytest.raises(SolverError, match="-1 for its option mip_max_nodes"):
        Session().set_options({"mip_max_nodes": -1})


def test_a_failed_run_does_not_pass_for_the_one_before(monkeypatch):
    solver = Solver(program())
    assert solver.solve().value == pytest.approx(-8.25)
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)

    with pytest.raises(SolverError, match="HiGHS stopped with: Solve error"):
        solver.solve()


@pytest.mark.parametrize("start", [(np.nan, np.nan), (3, 1)])
def test_a_mixed_integer_bound_may_exceed_the_optimum_only_by_rounding(start, monkeypatch):
    monkeypatch.setattr(Session, "search", property(lambda _: (-8 + 1e-9, 1)))
    found = solve_whole(start)
    assert (found.value, found.bound) == (pytest.approx(-8), found.value)

    monkeypatch.setattr(Session, "search", property(lambda _: (-7.99, 1)))
    with pytest.raises(SolverError, match=r"costs -8, below the proven bound of -7\.99"):
        solve_whole(start)


def test_a_linear_bound_above_the_optimum_is_an_error(monkeypatch):
    monkeypatch.setattr(Session, "objective", -59.9)

    with pytest.raises(SolverError, match=r"costs -60, below the proven bound of -59\.9,"):
        Solver(program(square=[0.0, 0.0])).solve()


def run_with_threads(count):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", count)
    highs.addVar(0, 1)
    return highs.run()


def test_highs_may_run_with_other_threads_before_and_after():
    highspy.Highs.resetGlobalScheduler(True)
    try:
        for count in (2, 3):
            assert run_with_threads(count) == highspy.HighsStatus.kOk
            assert solve_whole().value == pytest.approx(-8)
    finally:
        highspy.Highs.resetGlobalScheduler(True)
