"""The published study's cases are the systems that the article describes, judged fairly."""

import pandas as pd
import pytest

from scenarios import load_scenario
from tso_dso_cosim.studies.voropai2021.claims import _below
from tso_dso_cosim.studies.voropai2021.experiments import _QUICK, _flexible_share_cases, _overrides


def test_figure_11_has_one_microgrid_of_25_mw_and_a_tenth_of_wind():
    shares = []
    for case, _ in _flexible_share_cases(_QUICK):
        system = load_scenario("reference-5", overrides=_overrides(case, _QUICK)).system
        (microgrid,) = system.dsos
        (flexible,) = microgrid.feeder.flexible_loads
        (farm,) = system.wind.farms
        inflexible_mw, above_mw = (
            area.demand.mva(system.calendar.whole).real.sum(axis=0).max()
            for area in (microgrid, system.tso)
        )

        assert inflexible_mw + flexible.max_mw == pytest.approx(25, rel=0.01)
        assert farm.capacity_mw == pytest.approx((above_mw + 25) / 10, rel=0.01)
        shares.append(flexible.max_mw / 25)
    assert shares == pytest.approx([0.2, 0.4, 0.6])


@pytest.mark.parametrize(
    ("cost", "commitment", "gap"),
    [("tso", "a", 6), ("tso", "b", 20), ("dso", "a", 2), ("dso", "b", 4)],
)
def test_a_claim_is_judged_by_the_gaps_that_bear_on_it(cost, commitment, gap):
    gaps = {
        "unproven_cost": 10,
        "commitment_gap": 7,
        "dso_unproven_cost": 2,
        "dso_commitment_gap": 1,
    }
    low = pd.DataFrame([{"tso": 100, "dso": 100, "commitment": "a", **gaps}])
    high = low.assign(tso=105, dso=105, commitment=commitment)

    assert _below(low, high, cost) == pytest.approx((5, gap), abs=1e-3)
