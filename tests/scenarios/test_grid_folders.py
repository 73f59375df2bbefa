"""A folder as a grid: how it is found, and how it counts among a run's inputs."""

import hashlib
from dataclasses import replace

import pytest

from scenarios import InputError, load_scenario
from scenarios.grids import reading
from scenarios.grids.inline import SINGLE_BUS
from tests.support.files import scenario_with

SCENARIO = """name: mine
start: 2026-01-15
transmission:
  grid: {}
  generators: [{{name: g, max_mw: 9}}]
"""


@pytest.mark.parametrize("name", ["mine", "mine/", "./mine", ".\\mine"])
def test_a_folder_counts_by_the_files_that_were_read(tmp_path, monkeypatch, name):
    monkeypatch.setattr(
        reading, "_read_folder", lambda path, key: replace(SINGLE_BUS, files=[path / "a.csv"])
    )
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "a.csv").write_bytes(b"read")
    (tmp_path / "mine" / "b.csv").write_bytes(b"unread")
    scenario = scenario_with(tmp_path, SCENARIO.format(name))
    loaded = load_scenario(scenario)
    hashes = loaded.input_hashes()
    assert list(hashes) == [str(scenario), str(tmp_path / "mine" / "a.csv")]
    assert hashes[str(tmp_path / "mine" / "a.csv")] == hashlib.sha256(b"read").hexdigest()
    assert str(tmp_path / "mine") in loaded.resolved_yaml("centralised")


def test_a_folder_does_not_hide_a_named_grid(tmp_path):
    (tmp_path / "single_bus").mkdir()
    assert load_scenario(scenario_with(tmp_path, SCENARIO.format("single_bus"))).files == {}


def test_a_folder_without_a_grid_is_refused(tmp_path):
    (tmp_path / "mine").mkdir()
    with pytest.raises(InputError, match="mine: this folder holds no grid"):
        load_scenario(scenario_with(tmp_path, SCENARIO.format("mine")))
