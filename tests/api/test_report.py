"""Reports, in a real browser."""

import pytest

from tests.support.browser import CHROMIUM, opened
from tests.support.files import CASES, SMALL
from tso_dso_cosim import compare, figures, report, run, save_figures, sweep
from tso_dso_cosim.reporting.style import amount

pytestmark = pytest.mark.xdist_group("report")
NAME = "<b>x</b></script>"
QUICK = {"days": 1, "market.balancing_minutes": 60}


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    overrides = QUICK | {"name": NAME, "dsos.0.storage.0.name": NAME, "dsos.0.name": NAME}
    return compare(SMALL, overrides=overrides, out=tmp_path_factory.mktemp("comparison"))


def test_a_comparison_says_what_it_found_and_shows_names_as_text(comparison):
    page = opened(comparison.folder / "report.html")

    costs = comparison.table.social_cost
    assert (
        f"Social cost is {costs.tso_leader - costs.dso_leader:.1f} lower when the DSOs lead"
        in page.text
    )
    recovered = comparison.table.recovered_in_balancing["tso_leader"]
    assert f"Balancing recovers {amount(recovered)}" in page.text
    assert "Loss day-ahead\tRecovered in balancing\tLoss after balancing" in page.text
    assert page.charts == [
        "costs",
        "exchange",
        "dispatch",
        "wind",
        "storage",
        "grid",
        "certificates",
    ]
    assert NAME in page.labels
    assert f"{NAME}: 3 arrangements" in page.text


def test_axes_have_units_and_arrangements_keep_their_colours(comparison):
    colours = set()
    for name, figure in figures(comparison.folder).items():
        titles = [axis.title.text for axis in (*figure.select_xaxes(), *figure.select_yaxes())]
        assert name.startswith("grid") or any(titles)
        assert all("(" in title for title in filter(None, titles))
        for trace in (trace for trace in figure.data if trace.name in comparison.runs):
            colours.add((trace.name, trace.marker.color or trace.line.color))

    assert len(colours) == len({colour for _, colour in colours}) == 3


@pytest.mark.slow
def test_a_long_run_without_a_grid(tmp_path):
    overrides = QUICK | {"days": 11}
    run(CASES / "importer.yaml", arrangement="fixed_tariff", overrides=overrides, out=tmp_path)

    page = opened(report(tmp_path))

    assert page.charts == ["costs", "exchange", "dispatch", "certificates"]
    assert len(figures(tmp_path)["exchange"].data[0].x) == 11 * 4 + 1


@pytest.mark.slow
def test_a_sweep_with_shed_load(tmp_path):
    values = {"market.balancing_minutes": [60], "dsos.north.load.peak_mw": [8, 13]}
    sweep(CASES / "importer.yaml", values, arrangements=["isolated", "centralised"], out=tmp_path)

    page = opened(tmp_path / "report.html")

    assert page.charts[0] == "sweep"
    assert "dsos.north.load.peak_mw=13, isolated: load was shed" in page.text


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_figures_for_a_paper(comparison, tmp_path):
    paths = save_figures(comparison.runs["centralised"].folder, tmp_path, format="svg")

    assert "Stored energy (MWh)" in (tmp_path / "storage.svg").read_text(encoding="utf-8")
    assert len(paths) == 7
