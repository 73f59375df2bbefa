"""Only what this program can prove that it wrote is ever replaced or deleted."""

import contextlib
import hashlib
import json
import os
import shutil

import pandas as pd
import pytest

from simulators.recording.own_files import LEDGER, write_own
from tests.support.files import CASES, scenario_with
from tso_dso_cosim import (
    InputError,
    compare,
    export,
    flexibility,
    init_scenario,
    open_run,
    report,
    run,
    save_figures,
    site_storage,
    study,
    sweep,
)

pytestmark = pytest.mark.xdist_group("nothing is lost")
SCENARIO = CASES / "importer.yaml"
HOURLY = {"market.balancing_minutes": 60}
TARIFF = {"arrangement": "fixed_tariff", "overrides": HOURLY}
ALONE = {"arrangements": ["fixed_tariff"], "report": False}
DAY = "tables/prices/day-0001.parquet"


class Started(BaseException):
    """The folder was accepted, and solving would begin."""


def stop(*_):
    raise Started


def overwrite(out, scenario=SCENARIO, **options):
    run(scenario, out=out, overwrite=True, progress=stop, **TARIFF, **options)


def contents(folder):
    """Return the bytes of each file, other than the lock and the ledger."""
    files = [p for p in folder.rglob("*") if p.is_file() and p.name not in (".lock", LEDGER)]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def link(path, target, hard=False):
    path.unlink(missing_ok=True)
    try:
        os.link(target, path) if hard else path.symlink_to(target, target.is_dir())
    except OSError:
        pytest.skip("needs the right to make links")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return compare(SCENARIO, overrides=HOURLY, out=tmp_path_factory.mktemp("cmp"), **ALONE).folder


@pytest.fixture
def comparison(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "comparison")


@pytest.fixture
def ours(stored, tmp_path):
    return shutil.copytree(stored / "fixed_tariff", tmp_path / "ours")


@pytest.fixture
def released(tmp_path):
    folder = shutil.copytree(CASES / "format-1", tmp_path / "released")
    os.utime(folder / "summary.json")  # a checkout does not keep the files' times
    return folder


@pytest.mark.parametrize("marker", ["summary.json", "contents.json"])
@pytest.mark.parametrize("text", ['{"mean": 3}', '{"kind": "sweep", "files": ["scenario.yaml"]}'])
def test_a_users_folder_is_not_taken_for_ours(marker, text, tmp_path):
    scenario_with(tmp_path, text, marker)
    scenario = shutil.copy(SCENARIO, tmp_path / "scenario.yaml")
    before = contents(tmp_path)

    with pytest.raises(InputError, match="holds no output of this program"):
        overwrite(tmp_path, scenario)

    assert sorted(os.listdir(tmp_path)) == sorted(before)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("kind", ["ours", "released", "comparison"])
@pytest.mark.parametrize("has_ledger", [True, False])
def test_all_of_ours_goes_and_all_else_stays(kind, has_ledger, request):
    folder = request.getfixturevalue(kind)
    for ledger in [] if has_ledger else list(folder.rglob(LEDGER)):
        ledger.unlink()
    inner = "fixed_tariff/" if kind == "comparison" else ""
    added = [f"{inner}tables/prices/monday-peak.parquet", f"{inner}{DAY}.bak", "report.html"]
    for name in added:
        scenario_with(folder, "mine", name)

    with pytest.raises(Started):
        overwrite(folder)

    assert contents(folder) == dict.fromkeys(added, b"mine")


def edit(path):
    if path.suffix == ".parquet":
        pd.read_parquet(path).head(3).to_parquet(path)
    else:
        path.write_bytes(b"# mine\n" + (path.read_bytes() if path.exists() else b""))


@pytest.mark.parametrize("kind", ["ours", "released"])
@pytest.mark.parametrize(
    "name", ["scenario.yaml", "grids.json", DAY, "checkpoint.json", "report.html", ".lock"]
)
def test_a_users_file_with_one_of_our_names_stops_everything(kind, name, request):
    folder = request.getfixturevalue(kind)
    edit(folder / name)
    before = contents(folder)

    with pytest.raises(InputError, match="Move it away") as caught:
        overwrite(folder, report=True)

    assert str(caught.value).startswith(f"{folder / name}: ")
    assert contents(folder) == before


def test_a_value_changed_later_in_a_released_scenario_is_seen(released):
    path = released / "scenario.yaml"
    path.write_bytes(path.read_bytes().replace(b"price_cap: 12.0", b"price_cap: 11.0"))
    os.utime(released / "summary.json", (1e9, 1e9))

    with pytest.raises(InputError, match=r"scenario\.yaml: is not on record"):
        overwrite(released)


@pytest.mark.parametrize("extended", [False, True])
def test_an_input_is_not_replaced(extended, ours, tmp_path):
    scenario = ours / "scenario.yaml"
    if extended:
        scenario = scenario_with(tmp_path, f"extends: '{scenario}'")
    before = contents(ours)

    with pytest.raises(InputError, match=r"scenario\.yaml: is an input"):
        overwrite(ours, scenario)

    assert contents(ours) == before


def test_an_input_that_is_not_in_the_way_is_kept(comparison):
    with pytest.raises(Started):
        overwrite(comparison, comparison / "fixed_tariff" / "scenario.yaml")

    assert list(contents(comparison)) == ["fixed_tariff/scenario.yaml"]


def test_a_run_resumes_from_its_own_scenario_and_leaves_it_alone(tmp_path):
    def interrupt(_, share):
        if share:
            raise Started

    with pytest.raises(Started):
        run(SCENARIO, out=tmp_path, progress=interrupt, **TARIFF)
    edit(tmp_path / "scenario.yaml")

    assert run(tmp_path / "scenario.yaml", out=tmp_path, resume=True).summary.complete
    assert (tmp_path / "scenario.yaml").read_bytes().startswith(b"# mine")


@pytest.mark.parametrize(
    "name", ["fixed_tariff", "fixed_tariff/tables", "fixed_tariff/tables/prices"]
)
def test_an_archive_behind_a_link_is_not_touched(name, comparison, tmp_path):
    archive = (comparison / name).rename(tmp_path / "archive")
    link(comparison / name, archive)
    before = contents(archive)

    with pytest.raises(InputError, match="is a link"):
        compare(SCENARIO, out=comparison, overwrite=True, progress=stop, **ALONE)
    with pytest.raises(Started):
        overwrite(comparison)  # a run does not need that name

    assert contents(archive) == before


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("name", [".lock", LEDGER, "grids.json", ".grids.json.00.part"])
def test_nothing_is_written_through_a_link(name, hard, ours, tmp_path, monkeypatch):
    monkeypatch.setattr("secrets.token_hex", lambda _: "00")
    theirs = scenario_with(tmp_path, "mine")
    link(ours / name, theirs, hard)

    with contextlib.suppress(InputError, FileExistsError):
        run(SCENARIO, out=ours, overwrite=True, **TARIFF)

    assert theirs.read_bytes() == b"mine"


def test_init_does_not_write_through_a_link(tmp_path):
    link(tmp_path / "mine.yaml", tmp_path / "elsewhere")

    with pytest.raises(InputError, match="exists already"):
        init_scenario(tmp_path / "mine.yaml")


@pytest.mark.parametrize("absolute", [False, True])
def test_a_listed_path_outside_the_folder_proves_nothing(absolute, comparison, tmp_path):
    theirs = scenario_with(tmp_path, "mine")
    name = str(theirs) if absolute else f"../{theirs.name}"
    with (comparison / LEDGER).open("a", encoding="utf-8") as ledger:
        ledger.write(f"{hashlib.sha256(b'mine').hexdigest()}  {name}\n")
    write_own(comparison / "contents.json", json.dumps({"kind": "comparison", "files": [name]}))

    with pytest.raises(InputError, match=r"contents\.json: is damaged"):
        overwrite(comparison)

    assert theirs.exists()


def test_overwriting_reuses_no_run_that_the_manifest_has_dropped(comparison):
    with pytest.raises(Started):
        compare(SCENARIO, arrangements=["isolated"], out=comparison, resume=True, progress=stop)
    with pytest.raises(Started):
        compare(SCENARIO, out=comparison, overwrite=True, progress=stop, **ALONE)

    assert not open_run(comparison / "fixed_tariff").summary.complete


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (lambda **given: sweep(SCENARIO, {"days": [1]}, **given), "days=1/centralised/grids.json"),
        (lambda **given: flexibility(SCENARIO, **given), "ranges.csv"),
        (lambda **given: site_storage(days=1, **given), "top_down.yaml"),
        (lambda **given: study(quick=True, **given), "claims.csv"),
    ],
)
def test_every_command_refuses_before_it_solves(command, name, ours):
    (ours / name).parent.mkdir(parents=True, exist_ok=True)
    scenario_with(ours, "mine", name)
    before = contents(ours)

    with pytest.raises(InputError, match=f"{(ours / name).name}: is not on record"):
        command(out=ours, overwrite=True, progress=stop)

    assert contents(ours) == before


@pytest.mark.parametrize(("format", "name"), [("csv", "wind.csv"), ("xlsx", "results.xlsx")])
def test_an_export_replaces_only_an_unchanged_export(format, name, ours, tmp_path):
    def again():
        return export(ours, tmp_path / "x", format=format, tables=["wind"], overwrite=True)

    assert again() == again()
    edit(tmp_path / "x" / name)
    before = contents(tmp_path / "x")

    with pytest.raises(InputError, match=f"{name}: has changed since"):
        again()

    assert contents(tmp_path / "x") == before


def test_a_report_or_a_figure_replaces_no_file_of_the_users(ours):
    scenario_with(ours, "mine", "report.html")
    scenario_with(ours, "mine", "dispatch.svg")

    with pytest.raises(InputError, match=r"report\.html: is not on record"):
        report(ours)
    with pytest.raises(InputError, match=r"dispatch\.svg: is not on record"):
        save_figures(ours, ours, format="svg", overwrite=True)


def test_a_day_out_of_range_is_named(ours):
    with pytest.raises(InputError, match="day 1 is not among the finished days") as caught:
        open_run(ours).table("prices", day=1)

    assert isinstance(caught.value, IndexError)
