"""Seeded random games with steps in price, against SCIP. benchmarks/random_games.py takes more."""

import pytest

from tests.support.independent import leading_dso, leading_dso_by_steps, leading_tso
from tests.support.merit_orders import FEATURES, USUAL


@pytest.mark.parametrize("seed", range(4))
def test_a_leading_dsos_day_against_a_choice_of_steps(seed):
    check = leading_dso_by_steps(seed)
    assert (check.status, check.is_confirmed) == ("optimal", True), check


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", [USUAL, FEATURES], ids=["usual", "linked"])
@pytest.mark.parametrize("game", [leading_dso, leading_tso])
def test_a_short_day(game, features, seed):
    check = game(seed, 3, 1, features)
    assert (check.status, check.is_confirmed) == ("optimal", True), check


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("game", [leading_dso, leading_tso])
def test_with_two_dsos_the_certificate_holds(game, seed):
    check = game(seed, 2, 2, USUAL)
    assert not check.is_refuted, check
    assert check.is_confirmed or check.status == "cycle", check
