"""The five rules of operation, on random days with ramps, stores, commitment and outages."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.operating_days import RULES


@pytest.mark.parametrize("days", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("rule", RULES.values(), ids=lambda rule: rule.__name__)
def test_the_rule_holds(rule, days):
    # A seed has no simpler form, so there is nothing to shrink.
    @settings(max_examples=days, phases=[Phase.generate])
    @given(st.integers(100 * days, 100 * days + 99))
    def check(seed):
        with tempfile.TemporaryDirectory() as folder:
            rule(seed, Path(folder))

    check()
