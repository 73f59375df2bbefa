"""An arrangement's loss day-ahead, what balancing recovers, and the rest."""

import pytest

from tests.support.files import CASES
from tso_dso_cosim import open_run
from tso_dso_cosim.reporting.costs import loss_sections
from tso_dso_cosim.reporting.summary_text import describe_comparison
from tso_dso_cosim.results.comparison import Comparison
from tso_dso_cosim.results.run import Run


def compared(*losses, folder=CASES / "format-1", reference="centralised"):
    """For each seed, tso_leader's loss day-ahead and in the end. The solver's gap is 10."""
    stored = open_run(CASES / "format-1")
    runs = []
    for seed, loss in enumerate(losses):
        for name, (ahead, final) in (reference, (0, 0)), ("tso_leader", loss):
            costs = {
                "day_ahead_social_cost": 8000 + seed + ahead,
                "social_cost": 8500 + 9 * seed + final,
                "unproven_cost": 5,
            }
            totals = stored.totals.model_copy(update=costs)
            changes = {"arrangement": name, "seed": seed, "totals": totals}
            runs.append(Run(folder, stored.summary.model_copy(update=changes)))
    return Comparison(folder, runs)


def findings(comparison):
    return " ".join(describe_comparison(comparison))


def test_the_three_figures_are_paired_by_seed():
    comparison = compared((500, 110), (520, 120))
    columns = [
        "day_ahead_cost_above_centralised",
        "recovered_in_balancing",
        "cost_above_centralised",
    ]

    assert comparison.by_seed[columns].to_numpy().tolist() == [
        [0, 0, 0],
        [500, 390, 110],
        [0, 0, 0],
        [520, 400, 120],
    ]
    assert list(comparison.table.loc["tso_leader", columns]) == [510, 395, 115]
    # With one degree of freedom, Student's t is 12.71.
    (section,) = loss_sections(comparison)
    assert list(section.tables[""].iloc[0]) == [
        "tso_leader",
        "510 ± 127",
        "395 ± 63.5",
        "115 ± 63.5",
    ]


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        ([(549, 114)], "loses 549 day-ahead. Balancing recovers 435, which leaves a loss of 114."),
        (
            [(200, 350)],
            "loses 200 day-ahead. Balancing adds 150 to that, which leaves a loss of 350",
        ),
        ([(200, -150)], "recovers 350, which leaves a gain of 150. The plan of centralised is"),
        ([(-200, 150)], "gains 200 day-ahead. Balancing loses 350, which leaves a loss of 150."),
        ([(200, 4)], "which leaves no clear difference (+4.0, within the solver's gap)."),
        ([(0, 200)], "day-ahead (0.0, within the solver's gap). Balancing loses 200,"),
        ([(200, 100), (200, 260)], "makes no clear change (−20.0, within the sampling error)"),
        ([(3, 1)], "no clear loss or gain: +3.0 day-ahead, −2.0 in balancing and +1.0 in all"),
    ],
)
def test_the_findings_say_what_balancing_does_to_the_loss(losses, words):
    assert words in findings(compared(*losses))


@pytest.mark.parametrize(
    ("scenario", "rule", "words"),
    [
        ("market: {price_cap: 12}", "free", "--set market.balancing_trade=imbalance"),
        ("market: {balancing_trade: imbalance}", "imbalance", "--set market.balancing_trade=free"),
        ("market: [", None, "does not show which rule"),
        (None, None, "does not show which rule"),
    ],
)
def test_the_findings_name_the_rule_that_the_runs_had(scenario, rule, words, tmp_path):
    if scenario:
        (tmp_path / "scenario.yaml").write_text(scenario, encoding="utf-8")
    comparison = compared((549, 114), folder=tmp_path)

    assert comparison.balancing_trade == rule
    assert words in findings(comparison)
    assert (f"have market.balancing_trade={rule}" in findings(comparison)) == bool(rule)


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        ((549, 114), "DSOs lead than when the TSO does. Before balancing, it is 549 lower."),
        ((-200, 114), "Before balancing, it is 200 lower when the TSO leads."),
        ((200, 1), "solver's gap. Before balancing, it is 200 lower when the DSOs lead."),
        ((1, -114), "DSOs do. Before balancing, the difference is within the solver's gap."),
    ],
)
def test_the_headline_has_the_figure_before_balancing_too(loss, words):
    assert describe_comparison(compared(loss, reference="dso_leader"))[0].endswith(words)


def test_a_small_recovery_in_a_game_is_to_be_confirmed():
    assert "ten times the solver's gap" in findings(compared((549, 500)))
    assert "ten times the solver's gap" not in findings(compared((549, 114)))


def test_without_the_common_market_there_is_no_loss_to_split():
    comparison = compared((549, 114), reference="fixed_tariff")

    assert "recovered_in_balancing" not in comparison.table
    assert "balancing_trade" not in findings(comparison)
    assert loss_sections(comparison) == []
