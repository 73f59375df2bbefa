"""Own DSOs, plug-ins and served simulators: what is resumed, imported and connected to."""

import asyncio
import contextlib
import importlib
import logging
import socket
import sys
import threading
import time

import pytest
from typer.testing import CliRunner

import run_cosim
from simulators.dso import Dso
from simulators.recorder import Recorder
from simulators.serving import serve
from tests.support import plug_ins
from tests.support.commands import python
from tests.support.files import CASES, ROOT, free_port, scenario_with
from tso_dso_cosim import (
    InputError,
    RuleBasedDso,
    SimulatorError,
    check,
    compare,
    run,
    site_storage,
    sweep,
)
from tso_dso_cosim.execution.code_digest import code_digest

SCENARIO = CASES / "importer.yaml"
HOURLY = {"market.balancing_minutes": 60}
TARIFF = {"arrangement": "fixed_tariff", "overrides": HOURLY}


def importing(mw):
    return {"north": RuleBasedDso(lambda dso, prices: [mw] * len(dso.periods))}


def test_a_run_is_resumed_only_with_the_same_own_dso(tmp_path):
    def resume(dsos, **options):
        return run(SCENARIO, out=tmp_path, resume=True, dsos=dsos, **TARIFF, **options)

    used = importing(5)
    first = resume(used)

    assert resume(used) == resume(importing(5)) == first
    with pytest.raises(InputError, match="your own DSO 'north' has changed"):
        resume(importing(6))
    with pytest.raises(InputError, match="your own DSO 'north' took part and now does not"):
        resume(None)
    assert resume(importing(6), assume_unchanged=True) == first


OWN = """
import dataclasses, enum, functools, logging, pathlib
import numpy as np, pandas as pd, pydantic
from simulators.rule_based import RuleBasedDso

LIMIT = 1
NAMES = {"a", "b", "c", "d"}
TABLE = pd.DataFrame({"mw": np.arange(2.0)})
log = logging.getLogger("mine")

class Mode(enum.Enum):
    SHY = 3

@dataclasses.dataclass
class Band:
    top: float = 4

class Costs(pydantic.BaseModel):
    fee: float = 5

@functools.cache
def helper(k=6):
    import neighbour
    return neighbour.SHARE * k, pathlib.Path("prices.csv").read_text()

def rule(dso, prices, scale):
    log.info("asked")  # a comment
    return [LIMIT + 7 for _ in NAMES], TABLE, Mode.SHY, Band(), Costs(), helper()

class Mine(RuleBasedDso):
    @property
    def margin(self):
        return 8

dso = Mine(functools.partial(rule, scale=9))
dso.weight = 10
"""


@pytest.fixture
def digest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def of(old="", new=""):
        files = {"own.py": OWN, "neighbour.py": "SHARE = 11", "prices.csv": "12"}
        for name, text in files.items():
            scenario_with(tmp_path, text.replace(old, new), name)
        importlib.invalidate_caches()
        try:
            return code_digest(importlib.import_module("own").dso)
        finally:
            sys.modules.pop("own", None)
            sys.modules.pop("neighbour", None)

    return of


@pytest.mark.parametrize("number", range(1, 13))
def test_a_change_anywhere_in_reach_changes_the_digest(number, digest):
    assert len({None, digest(), digest(str(number), "99")}) == 3


def test_a_comment_changes_no_digest_and_a_lock_leaves_none(digest):
    assert digest() == digest("# a comment", "\n\n")
    assert digest("= 10", "= __import__('threading').Lock()") is None


def test_a_logger_counts_by_its_name_whatever_class_a_library_has_given_it():
    special = type("Special", (logging.Logger,), {})

    assert code_digest(special("mine")) == code_digest(logging.getLogger("mine"))
    assert code_digest(logging.getLogger("other")) != code_digest(logging.getLogger("mine"))


def test_a_class_without_a_module_is_looked_into():
    def made(number):
        names = {}
        exec(f"class Rule:\n def __call__(self): return {number}", names)
        return code_digest(names["Rule"]())

    assert made(1) == made(1) != made(2)


@pytest.mark.slow
def test_another_process_finds_the_same_digest(digest, tmp_path):
    here = digest()
    program = f"import own, {code_digest.__module__} as m; print(m.code_digest(own.dso))"

    assert python(tmp_path, "-c", program, path=[ROOT]).stdout.strip() == here


@pytest.mark.parametrize(
    "site", [pytest.param("checkout", marks=pytest.mark.slow), "site-packages"]
)
def test_a_sweep_keeps_no_run_of_a_plug_in_that_has_changed(site, tmp_path, monkeypatch):
    (tmp_path / site).mkdir()
    plug_ins.install(tmp_path / site, monkeypatch, {"posted": "posted_price:play"})
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def swept(price):
        text = (
            f"from {plug_ins.__name__} import _post\nplay = lambda *given: _post({price}, *given)"
        )
        scenario_with(tmp_path / site, text, "posted_price.py")
        importlib.invalidate_caches()
        values = {key: [value] for key, value in HOURLY.items()}
        try:
            return sweep(
                SCENARIO, values, arrangements=["posted"], out=tmp_path / "s", report=False
            )
        finally:
            del sys.modules["posted_price"]

    assert swept(6).table.equals(swept(6).table)
    with pytest.raises(InputError, match="the arrangement 'posted' has changed"):
        swept(7)


@contextlib.contextmanager
def served(simulator, **options):
    """Serve in a thread. The connections that wait for it to listen close at once."""
    port = free_port()
    address = f"127.0.0.1:{port}"

    def work():
        with contextlib.suppress(SimulatorError):
            serve(simulator, address, **options)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive():
        with contextlib.suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
            break
        time.sleep(0.01)
    yield address, port
    thread.join(10)
    assert not thread.is_alive()


def test_a_served_simulator_outlives_strangers_and_is_not_trusted_to_be_unchanged(tmp_path):
    with served(Dso()) as (address, port), contextlib.ExitStack() as left_open:
        for garbage in (b"", b"GET / HTTP/1.1\r\n\r\n", b"\0\0\0\2[]", b"\0\0\0\1\xff", b"\0\0"):
            left_open.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(garbage)
        overrides = HOURLY | {"simulators.dsos": {"north": address}}
        options = {"arrangement": "fixed_tariff", "overrides": overrides, "out": tmp_path}
        assert run(SCENARIO, **options).summary.complete

    with pytest.raises(InputError, match=r"'north' cannot be checked.*--assume-unchanged"):
        run(SCENARIO, resume=True, **options)


def test_a_served_recorder_writes_only_within_its_folder(tmp_path):
    def recorded(out):
        with served(Recorder(), folder=tmp_path / "allowed") as (address, _):
            overrides = HOURLY | {"simulators.recorder": address}
            return run(SCENARIO, arrangement="fixed_tariff", overrides=overrides, out=out)

    (tmp_path / "allowed").mkdir()
    with pytest.raises(SimulatorError, match=r"is outside .*allowed, where this recorder may"):
        recorded(tmp_path / "allowed-not")

    assert not (tmp_path / "allowed-not" / "tables").exists()
    assert recorded(tmp_path / "allowed" / "run").summary.complete


@pytest.mark.parametrize(
    "overrides", [{"simulators.tso": "python evil.py %(addr)s"}, {"arrangement": "os:getcwd"}]
)
def test_a_scenario_names_no_command_and_no_module(overrides, tmp_path):
    with pytest.raises(InputError, match=r"Write inline, process, or|unknown arrangement"):
        run(SCENARIO, overrides=overrides, out=tmp_path)


def test_a_wind_feed_names_a_model_and_no_method(tmp_path):
    with served(Dso()) as (address, _):
        feed = {"address": address, "model": "get_progress", "farms": {}}
        with pytest.raises(SimulatorError, match="has no model 'get_progress'"):
            run(SCENARIO, overrides={"simulators.wind_feed": feed}, out=tmp_path)


@pytest.fixture
def reached(monkeypatch):
    """The hosts that were asked for. Nothing is looked up or connected to."""
    hosts = []

    def refuse(host, *_, **__):
        hosts.append(host)
        raise SimulatorError("the mock was reached.")

    monkeypatch.setattr(asyncio, "open_connection", refuse)
    for name in ("getaddrinfo", "gethostbyname", "create_connection"):
        monkeypatch.setattr(socket, name, refuse)
    return hosts


FEED = {"address": "sim.invalid:1", "model": "Data", "farms": {}}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("tso", "192.0.2.1:1"),
        ("recorder", "localhost.invalid:1"),
        ("clock", "127.0.0.1.invalid:1"),
        ("dsos", {"north": "sim.invalid:1"}),
        ("wind_feed", FEED),
    ],
)
def test_a_simulator_beyond_loopback_needs_consent(key, value, reached, tmp_path):
    overrides = {f"simulators.{key}": value}
    said = rf"simulators\.{key}.* is beyond loopback.*--allow-remote"

    for command in (run, compare):
        with pytest.raises(InputError, match=said):
            command(SCENARIO, overrides=overrides, out=tmp_path / "out")
    with pytest.raises(InputError, match=said):
        sweep(SCENARIO, {f"simulators.{key}": [value]}, out=tmp_path / "out")

    assert "--allow-remote" in check(SCENARIO, overrides=overrides).notes[-1]
    assert not reached
    assert not (tmp_path / "out").exists()


def test_siting_asks_before_it_plans(reached, tmp_path):
    with pytest.raises(InputError, match="beyond loopback"):
        site_storage(overrides={"simulators.tso": "sim.invalid:1"}, out=tmp_path / "out")

    assert not reached
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("host", "words"),
    [
        ("localhost", ["run"]),
        ("sim.invalid", ["run", "--allow-remote"]),
        ("sim.invalid", ["compare", "--allow-remote", "--arrangements=isolated"]),
        ("sim.invalid", ["sweep", "--allow-remote", "--arrangements=isolated"]),
    ],
)
def test_loopback_or_consent_lets_a_run_connect(host, words, reached, tmp_path):
    options = [str(SCENARIO), f"--set=simulators.clock={host}:1", f"--out={tmp_path}"]

    CliRunner().invoke(run_cosim._app, words + options)

    assert reached == [host]


SCRIPT = """
import sys
sys.path[:0] = [{root!r}]
import tso_dso_cosim as cosim

if __name__ == "__main__":
    options = dict(arrangements=["fixed_tariff", "isolated"], report=False)
    overrides = {{"market.balancing_minutes": 60}}
    cosim.compare({scenario!r}, overrides=overrides, out="a", workers=2, **options)
    sys.path.insert(0, "")
    overrides["simulators.tso"] = "process"
    cosim.run({scenario!r}, arrangement="posted", overrides=overrides, out="b")
"""


@pytest.mark.slow
def test_other_processes_run_no_stray_file_of_the_working_folder(tmp_path, monkeypatch):
    work = tmp_path / "work"
    work.mkdir()
    for name in ("signal", "threading", "pickle", "sitecustomize", "numpy"):
        scenario_with(work, f"open('ran-{name}', 'w').close()", f"{name}.py")
    scenario_with(work, f"from {plug_ins.__name__} import undeclared", "mine.py")
    with monkeypatch.context() as patch:
        plug_ins.install(work, patch, {"posted": "mine:undeclared"})
    text = SCRIPT.format(root=str(ROOT), scenario=str(SCENARIO))

    done = python(work, "-E", scenario_with(tmp_path, text, "script.py"))

    assert not list(work.glob("ran-*"))
    assert done.returncode == 0, done.stderr
