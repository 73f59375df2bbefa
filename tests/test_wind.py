from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.calendar import Calendar, Series
from scenarios.system import Farm, WindSystem
from simulators.wind_errors import WindModel


def weather(days, share=0.5, seed=1, std=0.08):
    calendar = Calendar.of(date(2026, 1, 1), days, "UTC", 60, 15)
    farms = [
        Farm(
            name=name,
            capacity_mw=capacity_mw,
            forecast_mw=Series(step_minutes=15, values=[share * capacity_mw] * 96 * days),
            actual_mw=None,
        )
        for name, capacity_mw in (("east", 40), ("west", 30))
    ]
    wind = WindSystem(
        farms=farms,
        seed=seed,
        std=std,
        autocorrelation=0.8,
        farm_correlation=0.5,
        reserve_coverage=0.9,
    )
    model = WindModel(wind, calendar)
    return np.array(list(model.actual_mw(calendar.whole).values())), model.reserve_mw(
        calendar.days[0]
    )


def test_errors_have_the_stated_size_and_correlations():
    (east, west), _ = weather(1000)

    assert east.mean() == pytest.approx(20, abs=0.2)
    assert [east.std() / 40, west.std() / 30] == pytest.approx([0.08, 0.08], rel=0.04)
    assert np.corrcoef(east[4:], east[:-4])[0, 1] == pytest.approx(0.8, abs=0.02)
    assert np.corrcoef(east, west)[0, 1] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_reserve_covers_its_share_of_the_outcomes(share):
    actual_mw, (up_mw, down_mw) = weather(1000, share)
    error_mw = actual_mw.sum(axis=0) - 70 * share

    assert (error_mw < -up_mw[0]).mean() == pytest.approx(0.05, abs=0.012)
    assert (error_mw > down_mw[0]).mean() == pytest.approx(0.05, abs=0.012)


@given(st.floats(0, 1), st.integers(0, 2**40), st.floats(0, 1))
def test_outcomes_stay_within_capacity_and_a_longer_run_keeps_them(share, seed, std):
    short, long = (weather(days, share, seed, std)[0] for days in (1, 2))

    assert ((long >= 0) & (long <= [[40], [30]])).all()
    assert (long[:, :96] == short).all()


def test_seeds_differ():
    assert not np.allclose(weather(1, seed=1)[0], weather(1, seed=2)[0])
