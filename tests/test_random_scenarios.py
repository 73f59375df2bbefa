import pytest

from tests.random_scenarios import run_and_check


@pytest.mark.parametrize("seed", [*range(6), *range(544, 550)])
def test_a_random_scenario_runs_to_its_end_with_the_invariants_intact(seed, tmp_path):
    assert run_and_check(seed, tmp_path).summary.complete
