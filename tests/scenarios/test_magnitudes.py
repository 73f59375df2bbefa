"""A number that the solver cannot take is refused, and one at the limit is solved."""

import math
from pathlib import Path
from typing import get_args

import pandapower as pp
import pytest
from pydantic import ValidationError

from scenarios import InputError, limits, load_scenario
from scenarios.files.yaml_file import parse_yaml
from scenarios.grids.reading import read_grid_file
from scenarios.schema.scenario import Scenario
from scenarios.schema.section import LENIENT, Section
from simulators.failures import RoundError
from simulators.offline import Operators
from simulators.signals import Gate
from tests.support.files import SMALL, TUTORIAL, edited, line_of, scenario_with

EVERY_NUMBER = Path(__file__).with_name("every_number.yaml")


def kinds_in(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from kinds_in(inner)


def real_keys(section=Scenario):
    """Yield each section and key that takes a real number."""
    for name, field in section.model_fields.items():
        for kind in kinds_in(field.annotation):
            if kind is float:
                yield section, name
            elif isinstance(kind, type) and issubclass(kind, Section):
                yield from real_keys(kind)


def written_keys(data, at=()):
    for name, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, dict | list):
            yield from written_keys(value, (*at, str(name)))
        elif type(value) in (int, float):
            yield ".".join((*at, name))


@pytest.mark.parametrize("huge", [1e30, -1e30, math.inf])
def test_no_key_keeps_a_huge_number(huge):
    keys = set(real_keys())
    kept = []
    for section, name in keys:
        for value in (huge, [huge], {"a": huge}):
            try:
                section.model_validate({name: value})
                refused = False
            except ValidationError as error:
                refused = any(fault["loc"][:1] == (name,) for fault in error.errors())
            if not (refused or limits.is_open(name)):
                kept.append(name)

    assert len(keys) > 80
    assert set(kept) <= {"base_mw"}  # which takes infinity for the name of a column


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            "cost_per_mwh: 2,",
            "cost_per_mwh: 1e30,",
            "found 1e+30, and the limit on its size is 1e+12",
        ),
        ("capacity_mw: 20", "capacity_mw: 1e30", "the limit on its size is 1e+09"),
        ("discharge_efficiency: 0.9,", "discharge_efficiency: 1e-300,", "at least 1e-06"),
        ("voltage_kv: 20", "voltage_kv: 1e-300", "at least 0.001"),
        ("rating_mva: 8", "rating_mva: 1e-300", "at least 1e-09"),
    ],
)
def test_a_number_beyond_its_limit_is_placed(old, new, said, tmp_path):
    scenario = edited(SMALL, tmp_path, old, new)

    with pytest.raises(InputError) as error:
        load_scenario(scenario)

    (message,) = str(error.value).splitlines()
    assert message.startswith(f"{scenario}, line {line_of(scenario, new)}: ")
    assert said in message


@pytest.mark.parametrize("none", [1e30, math.inf, "1e300", 10**400], ids=lambda none: str(none)[:6])
def test_a_huge_limit_is_read_as_none(none):
    keys = ["max_mw", "capacity_mwh"]
    overrides = {f"dsos.town.storage.battery.{key}": none for key in keys}
    overrides |= {"transmission.branch_ratings_mva.north-south": none, "solver.node_limit": none}

    settings = load_scenario(SMALL, overrides=overrides).settings

    store = settings.dsos[0].storage[0]
    assert store.max_mw == store.capacity_mwh == settings.solver.node_limit == 1e9
    assert settings.transmission.branch_ratings_mva == {"north-south": 1e9}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"days": 3660, "dso_count": 1000}, "351,360 periods pass the limit"),
        ({"dsos": [{"name": "a", "copies": 1000}] * 1000}, "1000000 DSOs are more"),
        (
            {"dsos": [{"name": "a", "copies": 999, "pv": [{"name": "b", "capacity_mw": 1}] * 999}]},
            "998,001 resources",
        ),
    ],
)
@pytest.mark.parametrize("context", [None, LENIENT])
def test_counts_that_multiply_to_too_much_are_refused_before_building(keys, said, context):
    least = {"name": "a", "start": "2026-01-15", "transmission": {}, "dsos": [{"name": "a"}]}

    with pytest.raises(ValidationError, match=said):
        Scenario.model_validate(least | keys, context=context)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("3500   900", "1e300   900", "bus 3: the load in MW comes to 1e+297"),
        ("0.50  0.60", "1e-300  1e-300", "branch 2-3: the reactance in pu"),
        ("0.50  0.60", "1e300  0.60", "branch 2-3: the impedance in pu"),
        ("12    0     0     0 ", "12    0     0     1e-300 ", "line 23: the tap ratio"),
        ("12    0     0     0 ", "12    0     0     1e300 ", "line 23: the tap ratio"),
        ("/ 1e3;", "/ 1e3; mpc.baseMVA = 1e-320;", "a branch's r_pu comes to inf"),
        ("-20   1 ", "-20   1e30 ", "bus 1: the voltage setpoint"),
    ],
)
def test_a_number_in_a_case_is_placed(old, new, said, tmp_path):
    text = (TUTORIAL / "feeder.m").read_text(encoding="utf-8").replace(old, new)
    path = scenario_with(tmp_path, text, "feeder.m")

    with pytest.raises(InputError) as error:
        read_grid_file(path, ())

    assert str(error.value).removeprefix(str(path))[2:].startswith(said)


def test_a_huge_cost_in_a_grid_is_refused_only_if_it_is_used(tmp_path):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, *buses, 1, 0, 1, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, buses[0]), "ext_grid", 1e30)
    pp.to_json(net, str(tmp_path / "net.json"))
    scenario = scenario_with(tmp_path, "name: a\nstart: 2026-01-15\ntransmission: {grid: net.json}")

    with pytest.raises(InputError, match=r"1e\+30 for its cost_per_mwh at bus 0 of .*net\.json"):
        load_scenario(scenario)
    assert load_scenario(scenario, overrides={"transmission.generators": []}).system.tso.units == []


@pytest.mark.slow
def test_a_number_at_its_limit_is_solved():
    """A leading TSO's search is the one that large numbers upset first."""
    failures = []
    solved = 0
    for key in written_keys(parse_yaml(EVERY_NUMBER.read_text(encoding="utf-8"), "")[0]):
        name = key.rpartition(".")[2]
        if name.endswith(
            "vm_pu"
        ):  # a voltage far from 1 pu leaves no solution, as `check` explains
            continue
        sign = -1 if name in ("price_floor", "min_mvar") else 1
        for size in filter(None, limits.magnitude_of(name)):
            overrides = {key: sign * size}
            if name in ("price_cap", "fixed_tariff"):
                overrides["market.value_of_lost_load"] = size
            try:
                system = load_scenario(EVERY_NUMBER, overrides=overrides).system
            except InputError:
                continue
            span = system.calendar.days[0].replace(periods=2)
            try:
                Operators(system, "tso_leader").conduct(Gate(market="day_ahead", day=0, span=span))
                solved += 1
            except RoundError as error:
                failures.append(f"{overrides}: {error}")

    assert not failures, "\n".join(failures)
    assert solved > 50
