"""The scenario's currency labels all money, stays text, and changes nothing else."""

import html
import json
import re
import shutil

import openpyxl
import pandas as pd
import pytest

from tests.support.browser import opened
from tests.support.files import scenario_with
from tso_dso_cosim import (
    InputError,
    export,
    figures,
    flexibility,
    open_results,
    report,
    run,
    site_storage,
    sweep,
    terminal,
)
from tso_dso_cosim.reporting.sweep_plots import sweep_table

pytestmark = pytest.mark.xdist_group("currency")
ODD = "=1+1<b>{0}[red]"
"""It is a formula, a tag, a field of `format` and a style of Rich."""
TINY = f"""
name: tiny
start: 2026-01-15
currency: '{ODD}'
arrangement: fixed_tariff
market: {{balancing_minutes: 60, price_cap: 12, fixed_tariff: 9}}
transmission:
  load: {{peak_mw: 50}}
  generators: [{{name: plant, max_mw: 200, cost_per_mwh: 5}}]
dsos:
- name: valley
  load: {{peak_mw: 8}}
  generators: [{{name: chp, max_mw: 10, cost_per_mwh: 4, quadratic_cost: 0.25}}]
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return scenario_with(tmp_path_factory.mktemp("scenario"), TINY)


@pytest.fixture(scope="module")
def swept(scenario):
    return sweep(
        scenario,
        {"market.fixed_tariff": [9]},
        arrangements=["fixed_tariff", "centralised"],
        out=scenario.parent / "swept",
    )


def assert_labelled(folder):
    drawn = json.dumps([json.loads(fig.to_json())["layout"] for fig in figures(folder).values()])
    page = report(folder).read_text(encoding="utf-8").partition("<footer>")[0]

    assert f"({html.escape(ODD)}" in drawn
    assert ODD not in drawn + page
    assert not re.search(r"\(money|in money|own currency", page)


def test_every_page_names_it(swept):
    comparison = swept.cases[0][1]

    for results in (swept, comparison, comparison.runs["centralised"]):
        assert_labelled(results.folder)


def test_every_sum_in_the_terminal_has_it(swept, capsys):
    comparison = swept.cases[0][1]
    terminal.show(comparison)
    terminal.show(comparison.runs["fixed_tariff"])
    terminal.show_sweep(swept)
    printed = capsys.readouterr().out
    findings = " ".join(line for line in printed.splitlines() if line.endswith("."))

    # The tariff has the DSO generate 10 MW for 65 an hour, where 2 MW and 8 bought cost 49.
    assert f"fixed_tariff costs 384 {ODD} (" in findings
    assert f"Cost, with payments, {ODD}" in printed
    assert f"Social cost, {ODD}" in sweep_table(swept)
    rest = re.sub(rf"\d[\d,.]* {re.escape(ODD)}|[\d.]+\s%|All \d+|1 day|=9", "", findings)
    assert not re.findall(r".{20}\d.{10}", rest)


def test_exports_have_it_as_text_and_keep_their_columns(swept, tmp_path):
    *_, dictionary = export(swept.folder, tmp_path, tables=["settlement", "prices"])
    (book,) = export(swept.folder, tmp_path, format="xlsx", tables=["prices"])

    units = pd.read_csv(dictionary).set_index("column").unit
    assert (units["total_cost"], units["price"]) == (f"'{ODD}", f"'{ODD}/MWh")
    cell = openpyxl.load_workbook(book)["dictionary"]["C"][-1]
    assert (cell.value, cell.data_type) == (f"{ODD}/MWh", "s")


def test_different_currencies_are_never_mixed(scenario, swept, tmp_path):
    with pytest.raises(InputError, match=r"differ in their currency \('EUR' and 'USD'\)"):
        sweep(scenario, {"currency": ["EUR", "USD"]}, out=tmp_path / "both")
    assert not (tmp_path / "both").exists()

    folder = shutil.copytree(swept.cases[0][1].folder, tmp_path / "copy")
    options = {"overrides": {"currency": ""}, "out": folder / "fixed_tariff"}
    with pytest.raises(InputError, match=r"currency was =1.* and is not given"):
        run(scenario, resume=True, **options)
    plain = run(scenario, overwrite=True, **options)
    with pytest.raises(InputError, match=r"differ in their currency \(none and '=1"):
        open_results(folder)
    assert plain.totals == swept.cases[0][1].runs["fixed_tariff"].totals
    assert figures(plain.folder)["costs"].layout.xaxis.title.text == "Cost (money)"


@pytest.mark.parametrize("currency", ["\x1b[2J", "two\nlines", "x" * 41])
def test_only_a_short_line_is_a_currency(currency, scenario):
    with pytest.raises(InputError, match=r"currency .*Write a code or a sign"):
        run(scenario, overrides={"currency": currency})


@pytest.mark.slow
def test_assessments_name_it_and_a_browser_shows_it_as_written(scenario, tmp_path):
    flexible = flexibility(scenario, arrangements=["centralised"], out=tmp_path / "flexibility")
    sited = site_storage(scenario, out=tmp_path / "siting")

    assert_labelled(flexible.folder)
    assert_labelled(sited.folder)
    shown = opened(sited.folder / "report.html")
    assert f"Investment, {ODD}" in shown.text
    assert f"Against building nothing ({ODD})" in shown.labels
