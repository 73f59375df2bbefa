"""Leading DSOs at steps in price and beside idle units, in whole runs."""

import pytest

from tests.support.days import day, out, unit
from tests.support.files import CASES
from tso_dso_cosim import run

GAMES = CASES / "games"


def day_ahead_cost(done, operator):
    rows = done.table("settlement").query(f"market == 'day_ahead' and operator == '{operator}'")
    return rows.total_cost.sum()


def prices(done, market):
    return done.table("prices").query(f"market == '{market}' and operator == 'tso'").price


def test_a_seller_withholds_up_to_the_dearest_step(tmp_path):
    """It sells 20 MW at 1,000. The case is from B. Fanzeres's thesis."""
    done = run(GAMES / "withholding.yaml", out=tmp_path / "out")
    assert day_ahead_cost(done, "bidder") == pytest.approx(-24 * 20 * 1000)
    assert done.totals.rounds == {"optimal": 25}


@pytest.mark.slow
def test_the_best_move_is_kept(tmp_path):
    """The cost is SCIP's."""
    done = run(GAMES / "dropped_best_move.yaml", out=tmp_path / "out")
    assert day_ahead_cost(done, "d0") == pytest.approx(1761, abs=2)
    assert done.totals.rounds == {"optimal": 25}


def test_an_idle_unit_caps_what_a_seller_is_paid(tmp_path):
    """At full output the idle unit costs 30 + 50 / 60. Alone, the TSO would pay 25,180."""
    done = run(GAMES / "leader_sells_at_lost_load.yaml", out=tmp_path / "out")
    assert prices(done, "day_ahead").max() == pytest.approx(30 + 50 / 60, abs=0.001)
    assert done.totals.operators["tso"].total_cost < 25_180
    assert done.totals.rounds == {"optimal": 25}


@pytest.mark.parametrize(("notice_h", "highest"), [(0, 40), (30, 1000)])
def test_in_balancing_only_a_unit_that_could_start_caps_it(notice_h, highest, tmp_path):
    """After the trip, nobody but the DSO and the idle unit can make up the missing power."""
    idle = unit("idle", 60, 40, min_mw=10, no_load_cost_per_h=300, initially_on=False)
    done = day(
        tmp_path,
        [unit("base", 80, 10), unit("mid", 30, 15), idle | {"start_notice_h": notice_h}],
        dsos=[{"name": "town", "generators": [unit("chp", 40, 20)]}],
        arrangement="centralised+dso_leader",
        outages=[out("mid", "10:00", 3)],
    )
    assert prices(done, "balancing").max() == pytest.approx(highest, abs=0.001)
    assert done.totals.shed_mwh == pytest.approx(0, abs=1e-3)
