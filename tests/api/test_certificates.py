"""What users see of the certificates: the tables, the warnings and the verdicts."""

import shutil

import pandas as pd
import pytest

from tests.support.files import CASES, scenario_with
from tso_dso_cosim import (
    InputError,
    RuleBasedDso,
    compare,
    export,
    figures,
    open_run,
    run,
)
from tso_dso_cosim.reporting.costs import measures, money_section
from tso_dso_cosim.reporting.summary_text import describe_comparison, describe_run
from tso_dso_cosim.results.comparison import Comparison
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.summary import compute_totals

pytestmark = pytest.mark.xdist_group("certificates")

# Every split of the 30 MW that cost 20 is an equilibrium. A DSO pays 14,400 with all of them, and
# 28,800 with none. The generation cost is 67,200 a day.
TWO_BUYERS = """
name: two-buyers
start: '2026-01-15'
market: {balancing_minutes: 60}
transmission:
  load: {peak_mw: 50, profile: flat}
  generators:
  - {name: cheap, max_mw: 80, cost_per_mwh: 20}
  - {name: dear, max_mw: 100, cost_per_mwh: 60}
dsos:
- name: north
  load: {peak_mw: 30, profile: flat}
  generators: [{name: chp, max_mw: 30, cost_per_mwh: 40}]
- name: south
  load: {peak_mw: 30, profile: flat}
  generators: [{name: chp, max_mw: 30, cost_per_mwh: 40}]
"""
GENERATION_COST = 67_200
SMALL_TOWN = """
name: small-town
start: '2026-01-15'
arrangement: fixed_tariff
market: {balancing_minutes: 60, fixed_tariff: 30}
transmission:
  load: {peak_mw: 20000, profile: flat}
  generators: [{name: fleet, max_mw: 30000, cost_per_mwh: 30}]
dsos:
- name: town
  load: {peak_mw: 10, profile: flat}
  generators: [{name: chp, max_mw: 10, cost_per_mwh: 40}]
load_steps: [{operator: tso, mw: 5, start: '2026-01-15T10:15', hours: 0.75}]
"""
GAP = "within the solver's gap"
DEPENDS = "depends on the equilibrium"


@pytest.fixture(scope="module")
def buyers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buyers")
    arrangements = ["centralised", "dso_leader"]
    scenario = scenario_with(folder, TWO_BUYERS)
    return compare(scenario, arrangements=arrangements, out=folder / "out", report=False)


@pytest.fixture
def common(buyers):
    return buyers.runs["centralised"]


def altered(stored, arrangement="centralised", *, more=(), other_units=False, own=(), **figures):
    """Sum up a run anew, as if its day-ahead round had ended otherwise.

    `figures` are columns of `rounds`, with money for the gaps and regrets. `own` has columns of
    `certificates`, and `more` a further cost, both by operator.
    """
    tables = {name: stored.table(name) for name in ("rounds", "certificates", "settlement")}
    for column, value in figures.items():
        is_share = column.endswith(("gap", "regret"))
        scale = figures.get("generation_cost", GENERATION_COST) or 1
        tables["rounds"].loc[0, column] = value / scale if is_share else value

    def first(name, operator):
        return tables[name].operator.eq(operator).idxmax()

    for operator, columns in dict(own).items():
        for column, money in columns.items():
            tables["certificates"].loc[first("certificates", operator), column] = money
    for operator, money in dict(more).items():
        row = first("settlement", operator)
        tables["settlement"].loc[row, ["resource_cost", "total_cost"]] += money
        tables["rounds"].loc[0, "social_cost"] += money
    tables["dispatch"] = stored.table("dispatch")
    if other_units:
        row = tables["dispatch"].resource.eq("dear").idxmax()
        tables["dispatch"].loc[row, "on"] = not tables["dispatch"].on[row]

    def table(name, day=None):
        return tables[name] if name in tables else stored.table(name, day)

    totals = compute_totals(table, 1, arrangement)
    changes = {"arrangement": arrangement, "totals": totals}
    return Run(stored.folder, stored.summary.model_copy(update=changes))


def judged(one, other):
    rows = Comparison(one.folder, [one, other]).differences
    return rows[rows.arrangement == one.summary.arrangement].set_index("measure")


def test_the_tables_hold_each_operators_range(buyers, common):
    led = buyers.runs["dso_leader"]
    ahead = led.table("certificates").query("market == 'day_ahead'").set_index("operator")

    assert dict(ahead.turnover) == pytest.approx({"tso": 67_200, "north": 21_600, "south": 21_600})
    for side in ahead.cost_below, ahead.cost_above:
        assert dict(side) == pytest.approx({"tso": 0, "north": 7200, "south": 7200})
    assert led.table("rounds").equilibria[0] > 1
    assert common.table("rounds").equilibria.isna().all()
    assert "south's day-ahead cost of 21,600 ranges from 14,400 to 28,800" in str(
        led.totals.warnings
    )
    assert common.totals.warnings == []


def test_a_verdict_that_depends_on_the_equilibrium_says_so(buyers):
    rows = pd.read_csv(buyers.folder / "differences.csv")
    rows = rows.query("arrangement == 'dso_leader'").set_index("measure")
    led = pd.read_csv(buyers.folder / "comparison.csv", index_col=0).loc["dso_leader"]

    for cost in "total_cost:north", "total_cost:south":
        planned = cost.replace("total", "day_ahead")
        costs = led[[f"least_{planned}", planned, f"most_{planned}"]]
        assert list(costs) == pytest.approx([14_400, 21_600, 28_800])
        assert rows.verdict[cost] == DEPENDS
        assert [rows.least[cost], rows.most[cost]] == pytest.approx([-14_400, 0], abs=1e-3)
    assert rows.verdict["total_cost:tso"] == "higher"
    findings = " ".join(describe_comparison(buyers))
    assert "north and south each pay 21,600, in a range from 14,400 to 28,800" in findings
    assert f"the difference {DEPENDS}" in findings
    assert "saves north" not in findings


def test_a_gain_in_balancing_is_not_carried_over_to_other_equilibria(tmp_path):
    """Two sellers withhold, and sell more in balancing. Both selling all is an equilibrium too."""
    chp = {"generators": [{"name": "chp", "max_mw": 30, "cost_per_mwh": 0}]}
    units = [
        {"name": "base", "max_mw": 70, "cost_per_mwh": 10},
        {"name": "peak", "max_mw": 99, "cost_per_mwh": 50},
    ]
    changes = {
        "transmission.load.peak_mw": 100,
        "transmission.generators": units,
        "dsos": [{"name": name, "load": {"peak_mw": 0}, **chp} for name in ("north", "south")],
    }
    (tmp_path / "case.yaml").write_text(TWO_BUYERS)
    sellers = compare(
        tmp_path / "case.yaml",
        arrangements=["dso_leader", "centralised"],
        overrides=changes,
        out=tmp_path / "out",
    )
    rows = sellers.differences.query("arrangement == 'dso_leader'").set_index("measure")

    assert sellers.table.recovered_in_balancing["dso_leader"] == pytest.approx(30 * 10 * 24)
    assert rows.least["social_cost"] == pytest.approx(0, abs=1e-3)
    assert sellers.table.least_day_ahead_social_cost["dso_leader"] == pytest.approx(40 * 10 * 24)
    assert rows.verdict["total_cost:north"] == DEPENDS


def test_the_report_shows_the_ranges(buyers):
    section = money_section(buyers, {"centralised": "grey", "dso_leader": "blue"})
    chart = figures(buyers.folder)["costs"]
    _, frames = chart.data

    operators = section.tables["Each operator's cost against centralised"]
    assert list(operators["Over the equilibria"]) == ["–", *["−14,400 to 0.0"] * 2]
    assert [*frames.base, *frames.x] == pytest.approx([-14_400] * 2 + [14_400] * 2)
    assert chart.layout.xaxis.range[0] < -14_400
    assert (measures(buyers.table) == "14,400 to 28,800").to_numpy().sum() == 2


@pytest.mark.parametrize(("below", "verdict"), [(400, "higher"), (500, DEPENDS), (900, DEPENDS)])
def test_a_difference_is_firm_only_if_it_holds_at_every_equilibrium(below, verdict, common):
    own = {"north": {"cost_below": below}}
    game = altered(
        common, "dso_leader", more={"north": 500}, own=own, equilibria=2, social_cost_below=below
    )
    rows = judged(game, common)

    assert rows.verdict["total_cost:north"] == rows.verdict["social_cost"] == verdict
    assert rows.least["total_cost:north"] == pytest.approx(500 - below)


@pytest.mark.parametrize("figure", ["gap", "regret"])
def test_a_dso_is_judged_by_its_own_gap_and_regret(figure, common):
    more = {"north": 50, "south": 50, "tso": 50}
    own = {"north": {figure: 60}, "south": {figure: 2}}
    game = altered(common, "tso_leader", more=more, own=own, gap=200, game_gap=200)
    rows = judged(game, common).loc[["total_cost:north", "total_cost:south", "total_cost:tso"]]

    assert list(rows.unproven_cost) == pytest.approx([60, 2, 200])
    assert list(rows.verdict) == [GAP, "higher", GAP]


def test_a_gap_that_is_nobodys_counts_for_everybody(common):
    game = altered(common, "tso_leader", more={"north": 50}, gap=200)

    assert judged(game, common).unproven_cost["total_cost:north"] == pytest.approx(200)


@pytest.mark.parametrize("other_units", [False, True])
def test_the_commitments_gap_counts_only_where_the_commitments_differ(other_units, common):
    gaps = {"gap": 70, "commitment_gap": 70}
    tariff = altered(common, "fixed_tariff", more={"north": 100}, other_units=other_units, **gaps)
    rows = judged(tariff, altered(common, **gaps))
    north = rows.loc["total_cost:north"]

    assert rows.unproven_cost["social_cost"] == pytest.approx(140 * other_units)
    assert rows.verdict["social_cost"] == (GAP if other_units else "higher")
    assert north.unproven_cost == pytest.approx(140 * 28_800 / GENERATION_COST * other_units)
    assert (north.verdict, north.fragile) == ("higher", other_units)


def test_the_summary_says_what_other_units_could_gain(common):
    led = altered(common, "dso_leader", gap=10, game_gap=10, commitment_gap=336)

    assert led.totals.worst_commitment_gap == pytest.approx(0.005)
    assert led.totals.unproven_commitment_cost == pytest.approx(336)
    assert led.totals.unproven_cost == pytest.approx(346)
    assert "committing other units, the TSO could gain at most 336" in describe_run(led)[-1]
    assert "committing" not in describe_run(common)[-1]


@pytest.mark.parametrize(
    ("ending", "blame"),
    [
        (
            {"status": "limit", "gap": 340, "game_gap": 4, "commitment_gap": 336},
            "committing other units is 336, or 0.5 % of the generation cost",
        ),
        (
            {"status": "limit", "gap": 340, "game_gap": 336, "commitment_gap": 4},
            "the game's gap is 336, or 0.5 % of the generation cost",
        ),
        (
            {"status": "limit", "gap": 60, "game_gap": 60, "own": {"south": {"gap": 57.6}}},
            "south's gap is 57.6, or 0.2 % of its turnover",
        ),
        (
            {"status": "limit", "gap": 336, "game_gap": 336}
            | {"own": {"south": {"gap": 336, "turnover": 1e6}}},
            "south's gap is 336, or 0.5 % of the generation cost",
        ),
        (
            {"status": "unsettled", "equilibria": 0, "leader_regret": 288}
            | {"own": {"north": {"regret": 288, "gap": 5000}}},
            "north's regret is 288, or 1 % of its turnover",
        ),
        (
            {"status": "regret", "equilibria": 1, "regret": 336},
            "the TSO's regret is 336, or 0.5 % of the generation cost",
        ),
        (
            {"status": "limit", "generation_cost": 0, "gap": 450_000, "game_gap": 450_000},
            "the game's gap is 450,000, where the generation cost is 0",
        ),
    ],
)
def test_a_warning_names_the_figure_that_is_to_blame(ending, blame, common):
    (warning,) = altered(common, **ending).totals.warnings

    assert warning.startswith(f"1 of 25 rounds ended with status '{ending['status']}'")
    assert f"{blame}, in the day_ahead round" in warning


def test_a_gap_far_above_its_base_is_given_in_money(common):
    done = altered(common, status="limit", generation_cost=0, gap=450_000, game_gap=450_000)
    shown = measures(Comparison(done.folder, [done]).table).to_string()

    assert "up to 450,000 of a run's cost is unproven" in describe_run(done)[-1]
    assert "%" not in describe_run(done)[-1]
    assert "over 100\u00a0%" in shown


def test_a_small_dsos_regret_is_recorded_and_named(tmp_path):
    never_buys = RuleBasedDso(lambda dso, prices: [0] * len(prices.imports))
    done = run(scenario_with(tmp_path, SMALL_TOWN), dsos={"town": never_buys}, out=tmp_path / "out")
    town = done.table("certificates").query("operator == 'town'")

    # It makes for 40 what it could buy for 30. A round that is cut short counts in part.
    assert sorted(set(town.minutes)) == [15, 45, 60]
    hours = [24, *(town.minutes[1:] / 60)]
    assert list(town.regret) == pytest.approx([100 * h for h in hours], rel=1e-3)
    assert list(town.turnover) == pytest.approx([400 * h for h in hours], rel=1e-3)
    assert done.totals.worst_regret < 1e-3
    assert done.totals.worst_dso_gap == pytest.approx(0.25, rel=1e-3)
    (warning,) = done.totals.warnings
    assert "town's regret is" in warning
    assert "or 25 % of its turnover" in warning


def test_a_run_of_the_release_has_no_certificates_and_is_whole(tmp_path):
    old = open_run(shutil.copytree(CASES / "format-1", tmp_path / "old"))
    again = compute_totals(old.table, 1, old.summary.arrangement)

    assert old.table("certificates").empty
    assert old.table("rounds").loc[:, "game_gap":].isna().all(axis=None)
    assert again.unproven_cost == pytest.approx(old.totals.unproven_cost)
    for totals in old.totals, again:
        assert (totals.proof, totals.worst_commitment_gap, totals.worst_dso_gap) == (None,) * 3
    chosen = {"tables": ["rounds", "certificates"], "operators": ["tso"], "resample": "1d"}
    export(old.folder, tmp_path / "csv", wide=True, **chosen)
    assert list(pd.read_csv(tmp_path / "csv" / "certificates.csv"))[-1] == "cost_above"
    assert pd.read_csv(tmp_path / "csv" / "rounds.csv").dso_gap.isna().sum() == 25


def test_a_run_of_the_release_is_compared_by_the_whole_gaps(common):
    new = altered(common, gap=70, commitment_gap=70)
    later = ["proof", "worst_commitment_gap", "worst_dso_gap", "rounds_with_several_equilibria"]
    totals = new.totals.model_copy(update=dict.fromkeys([*later, "unproven_commitment_cost"]))
    old = Run(
        new.folder, new.summary.model_copy(update={"arrangement": "isolated", "totals": totals})
    )
    both = Comparison(new.folder, [new, old])

    assert list(both.differences.unproven_cost) == pytest.approx([140] * 12)
    assert "isolated cannot be told apart" in " ".join(describe_comparison(both))
    shown = [list(row) for row in measures(both.table).to_numpy()]
    assert ["Worst commitment gap", "0.104\u00a0%", "–"] in shown


def test_lost_certificates_are_not_taken_for_an_older_format(common, tmp_path):
    copy = shutil.copytree(common.folder, tmp_path / "copy")
    shutil.rmtree(copy / "tables" / "certificates")

    with pytest.raises(InputError, match="certificates: lacks 1 of the run's days"):
        open_run(copy).table("certificates")
