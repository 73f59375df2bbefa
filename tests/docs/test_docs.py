"""The manual's tables are current, and its examples work."""

import re
import shlex
import shutil

import pandas as pd
import pytest
from ruamel.yaml import YAML

from docs.tables import pages
from scenarios import load_scenario
from tests.support.commands import cosim
from tests.support.files import ROOT, TUTORIAL
from tests.support.manual import DOCS, PAGES, example
from tso_dso_cosim import __version__, solve_bilevel_file
from tso_dso_cosim.results.event_warnings import TROUBLES


def test_the_generated_tables_are_current():
    for path, text in pages():
        assert path.read_text(encoding="utf-8") == text, "run: python -m docs.tables"


def test_the_citation_is_of_this_version():
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == __version__


def test_every_warning_is_explained():
    text = (DOCS / "results.md").read_text(encoding="utf-8")

    assert [kind for kind in TROUBLES if f"| `{kind}` |" not in text] == []


def test_the_bilevel_examples(tmp_path):
    names = {}
    exec(example("bilevel.md", "python"), names)
    (tmp_path / "problem.json").write_text(example("bilevel.md", "json"), "utf-8")

    assert names["result"].status == "optimal"
    assert round(solve_bilevel_file(tmp_path / "problem.json").leader_objective, 6) == -102


def test_the_scenario_example(tmp_path):
    (tmp_path / "mine.yaml").write_text(example("scenarios.md", "yaml"), "utf-8")

    assert load_scenario(tmp_path / "mine.yaml").name == "two-operators"


def test_the_examples_are_shown_as_they_are_stored():
    for page, file in (("arrangements", "cost_plus/cost_plus"), ("simulators", "own_dso")):
        assert example(f"{page}.md", "python") in (DOCS / f"examples/{file}.py").read_text("utf-8")


def test_every_link_leads_somewhere():
    def anchors(page):
        titles = re.findall("^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in PAGES:
        for name, anchor in re.findall(r"]\((?!http)([^#)]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    folder = shutil.copytree(TUTORIAL, tmp_path / "tutorial")
    blocks = re.findall("```sh\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)
    done = [cosim(folder, *shlex.split(line)[1:]) for line in "".join(blocks).splitlines()]

    assert [one.returncode for one in done] == [0] * 6, [one.stderr for one in done]
    assert example("tutorial.md", "yaml") == (folder / "study.yaml").read_text("utf-8")
    assert re.search(r"load_mw +10\n", done[1].stdout)
    assert re.search(r"rows +49\n", done[2].stdout)
    free, capped = (
        pd.read_csv(folder / name / "comparison.csv").cost_above_centralised[0]
        for name in ("first", "capped")
    )
    assert 0 <= capped < free
