"""A scaled system is that many copies in parallel, by what each field declares."""

import numpy as np
import pytest
from hypothesis import given
from pydantic import ValidationError

from market.clearing.dso import DsoMarket
from market.data.base import Record
from market.data.rules import energy_prices
from market.data.scaling import Fixed, Inverse, Proportional, scale_record
from market.resources.base import Resource
from market.rounds import Feeder
from scenarios.calendar import Series
from tests.support.rounds import RULES, small_rounds, tenths, two_buses


class Boiler(Record):
    """Its names all point the wrong way."""

    rating: Proportional[float]
    spare: Proportional[float | None] = None
    share_of_mw: Fixed[float] = 0.8
    ramp_mw_per_h: Proportional[float] = 2.0
    wear: Inverse[float] = 1.0
    availability: Fixed[Series] = Series(step_minutes=15, values=[0.8])
    heat: Proportional[Series] = Series(step_minutes=15, values=[0.8])
    count: int = 3


def test_each_field_scales_as_it_says_whatever_its_name():
    larger = scale_record(Boiler(rating=5), 4)

    assert larger == Boiler(
        rating=20, ramp_mw_per_h=8, wear=0.25, heat=Series(step_minutes=15, values=[3.2])
    )
    assert larger.availability.values == [0.8]


def test_a_field_that_does_not_say_is_refused():
    with pytest.raises(TypeError, match=r"Pump\.max_mw does not say how it scales"):

        class Pump(Resource):
            max_mw: float | None

    class Kiln(Record):
        duty: Series

    with pytest.raises(TypeError, match="does not say how it scales"):
        scale_record(Kiln(duty=Series(step_minutes=15, values=[0.8])), 4)


def test_a_feeder_takes_no_field_that_is_no_kind_of_resource():
    with pytest.raises(ValidationError, match="'generatros' is neither a field nor"):
        Feeder(network=two_buses(5), generatros=[])


@given(small_rounds(most_dsos=1), tenths(0, 12), tenths(0.1, 30))
def test_a_scaled_feeder_costs_that_many_times_as_much_at_any_price(drawn, price, factor):
    (dso,) = drawn[1]
    (state,) = dso.storage_states
    larger = dso.replace(
        feeder=scale_record(dso.feeder, factor),
        load_mw=np.multiply(factor, dso.load_mw).tolist(),
        storage_states=[
            state.replace(**{name: factor * mwh for name, mwh in state if "mwh" in name})
        ],
    )
    prices = energy_prices(price, 2, RULES).replace(reserve_up=[2, 3])

    cost, larger_cost = (DsoMarket(one, RULES).least_cost(prices) for one in (dso, larger))

    assert larger_cost == pytest.approx(factor * cost, abs=1e-5 * max(1, factor))
