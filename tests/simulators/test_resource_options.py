"""A store's unequal limits and its costs, and plants that cannot be curtailed, through a run."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.files import scenario_with, write_series
from tso_dso_cosim import InputError, load_scenario, run

LOAD_MW = [20] * 6 + [70] * 3 + [20] * 6 + [70] * 2 + [20] * 7
STORE = {
    "name": "store",
    "capacity_mwh": 30,
    "max_mw": 8,
    "max_charge_mw": 1.5,
    "charge_efficiency": 0.9,
    "charge_cost_per_mwh": 2,
}
TEXT = """
name: options
start: 2026-01-15
market: {balancing_minutes: 60}
transmission:
  load: {profile: {file: load.csv, column: mw}}
  generators:
  - {name: base, max_mw: 50, cost_per_mwh: 10}
  - {name: peaker, max_mw: 50, cost_per_mwh: 60}
dsos: [{name: town}]
"""


@pytest.fixture
def scenario(tmp_path):
    write_series(tmp_path / "load.csv", mw=LOAD_MW)
    return scenario_with(tmp_path, TEXT)


def least_cost(discharge_cost):
    """By a linear program of its own, in base, peaker, charge and discharge for each hour."""
    one, zero, sums = np.eye(24), np.zeros((24, 24)), np.tril(np.ones((24, 24)))
    gain = np.hstack([zero, zero, 0.9 * sums, -sums])
    return linprog(
        np.repeat([10, 60, 2, discharge_cost], 24),
        A_ub=np.vstack([gain, -gain]),
        b_ub=[15] * 48,
        A_eq=np.vstack([np.hstack([one, one, -one, one]), gain[-1]]),
        b_eq=[*LOAD_MW, 0],
        bounds=[(0, mw) for mw in np.repeat([50, 50, 1.5, 8], 24)],
    ).fun


@pytest.mark.parametrize(
    ("owner", "discharge_cost"), [("transmission", 5), ("dsos.town", 5), ("dsos.town", 48)]
)
def test_a_store_runs_at_the_least_cost_within_both_limits(owner, discharge_cost, scenario):
    overrides = {f"{owner}.storage": [STORE | {"discharge_cost_per_mwh": discharge_cost}]}

    done = run(scenario, arrangement="centralised", overrides=overrides, out=scenario.parent / "o")

    p_mw = done.table("dispatch").query("resource == 'store'").p_mw
    assert done.totals.social_cost == pytest.approx(least_cost(discharge_cost), rel=1e-6)
    assert p_mw.min() == pytest.approx(-1.5 if discharge_cost == 5 else 0, abs=1e-6)


def test_a_store_is_not_paid_for_going_round_in_circles(scenario):
    with pytest.raises(InputError, match="add up to less than 0"):
        load_scenario(
            scenario, overrides={"dsos.town.storage": [STORE | {"discharge_cost_per_mwh": -3}]}
        )


@pytest.mark.parametrize("owner", ["transmission", "dsos.town"])
def test_what_a_firm_plant_gives_beyond_the_load_is_a_surplus(owner, scenario):
    plant = {"name": "weir", "capacity_mw": 26, "curtailable": False}
    overrides = {f"{owner}.static_generators": [plant], "dsos.town.connection_mw": 20}

    done = run(scenario, arrangement="centralised", overrides=overrides, out=scenario.parent / "o")

    surplus = done.table("events").query("kind == 'surplus' and market == 'balancing'")
    assert done.totals.curtailed_mwh == pytest.approx(0, abs=1e-6)
    assert surplus.amount.sum() == pytest.approx(6 * (19 if owner == "transmission" else 24))
