"""Voltage control against closed forms and pandapower, and the limits on what a cut may cost."""

import copy
import math
from itertools import pairwise

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from market.clearing.tso import TsoMarket
from market.data.network import Branch, Bus, Network
from market.data.voltage_controls import ReactivePlant, SwitchedShunt, Tap, VoltageControls
from market.resources.generators import Unit, UnitState
from market.rounds import SecurityCut
from scenarios import InputError, load_scenario
from scenarios.grids.pandapower_model import from_pandapower
from scenarios.system import TsoSystem
from simulators.ac_check.corrections import voltage_cuts_in_the_way
from simulators.ac_check.regulators import Regulators
from simulators.ac_check.voltage_control import VoltageControl
from simulators.offline import Operators
from simulators.powerflow import CoupledPowerFlow
from simulators.signals import Gate
from simulators.snapshot import deliver_moment
from tests.support import rounds
from tests.support.files import SAGGING_CASE, SHARED, scenario_with
from tests.support.merged import injected_mva
from tso_dso_cosim import run

pytestmark = pytest.mark.filterwarnings("ignore")
X_PU = 0.2
UNIT = {"name": "unit", "bus": "a", "max_mw": 500, "cost_per_mwh": 10}


def line(folder, mw=50, mvar=40, r_ohm=0, top=None, **transmission):
    """A unit at a, and a load at b behind 0.2 pu. The band is 0.95 to 1.05."""
    grid = {
        "voltage_kv": 100,
        "buses": [{"name": "a"}, {"name": "b", "load_mw": mw, "load_mvar": mvar}],
        "lines": [{"from_bus": "a", "to_bus": "b", "r_ohm": r_ohm, "x_ohm": 100 * X_PU}],
    }
    own = {"grid": grid, "min_vm_pu": 0.95, "max_vm_pu": 1.05, "generators": [UNIT]}
    keys = {"name": "line", "start": "2026-01-15", "market": {"balancing_minutes": 60}}
    keys |= {"arrangement": "centralised", "transmission": own | transmission} | (top or {})
    return scenario_with(folder, yaml.safe_dump(keys))


def delivered(scenario):
    """Return the first hour's power flow, its events' amounts by kind, and the schedule."""
    moment = deliver_moment(load_scenario(scenario).system, 0)
    events = {event.kind: event.amount for event in moment.events["tso"]}
    return moment.flows["tso"], events, moment.tso


def sending_pu(receiving_pu, mw, mvar):
    drop_pu = X_PU * complex(mvar, mw) / 100 / receiving_pu
    return abs(receiving_pu + drop_pu)


def test_a_setpoint_rises_just_enough_and_only_if_it_must(tmp_path):
    _, events, _ = delivered(line(tmp_path))
    assert events == {"setpoint_moved": pytest.approx(sending_pu(0.95, 50, 40), abs=2e-4)}

    assert delivered(line(tmp_path, mvar=10))[1] == {}

    flow, events, _ = delivered(line(tmp_path, top={"power_flow": {"voltage_control": False}}))
    assert flow.vm_pu[0] == pytest.approx(1)
    assert sending_pu(events["voltage_violation"], 50, 40) == pytest.approx(1)


def test_a_load_that_has_no_solution_at_the_given_setpoint_gets_a_higher_one(tmp_path):
    """At 1 pu the line carries at most 250 MW, and at 1.05 pu 276."""
    flow, events, _ = delivered(line(tmp_path, mw=260, mvar=0, min_vm_pu=0.8))

    assert events == {"setpoint_moved": pytest.approx(sending_pu(0.8, 260, 0), abs=1e-3)}
    assert flow.vm_pu[1] > 0.7998


def test_a_tap_takes_the_fewest_steps_that_the_setpoint_leaves_to_it(tmp_path):
    flow, events, _ = delivered(line(tmp_path, mvar=70, taps=[{"branch": "a-b"}]))

    needed_pu = sending_pu(0.95, 50, 70)
    position = math.floor((1.05 / needed_pu - 1) / 0.0125)
    assert (position, events["tap_moved"]) == (-4, -4)
    assert flow.vm_pu == pytest.approx([needed_pu * (1 + 0.0125 * position), 0.95], abs=1e-3)


def test_a_shunt_is_switched_in_whole_steps(tmp_path):
    bank = {"name": "bank", "bus": "b", "step_mvar": 10, "steps": 9}
    flow, events, _ = delivered(line(tmp_path, mvar=70, switched_shunts=[bank]))

    steps = events["shunt_switched"]
    low_pu, high_pu = flow.vm_pu[::-1]
    assert "voltage_violation" not in events
    assert sending_pu(0.95, 50, 70 - 10 * 2 * 0.95**2) > 1.05
    assert steps in range(3, 8)
    assert sending_pu(low_pu, 50, 70 - 10 * steps * low_pu**2) == pytest.approx(high_pu)


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("wind_farms", {"capacity_mw": 0}),
        ("pv", {"capacity_mw": 0}),
        ("static_generators", {"capacity_mw": 0}),
        ("storage", {"capacity_mwh": 0, "max_mw": 0}),
    ],
)
def test_a_plant_holds_its_voltage_within_its_range(kind, size, tmp_path):
    def flow_with(**keys):
        plant = {"name": "plant", "bus": "b", "vm_pu": 0.98, **size, **keys}
        return delivered(line(tmp_path, **{kind: [plant]}))[0]

    held = flow_with(max_mvar=100)
    assert held.vm_pu[1] == pytest.approx(0.98)
    assert sending_pu(0.98, 50, 40 - held.resource_mvar["plant"]) == pytest.approx(1)

    limited = flow_with(min_mvar=0, max_mvar=25)
    assert limited.resource_mvar["plant"] == pytest.approx(25)
    assert sending_pu(limited.vm_pu[1], 50, 15) == pytest.approx(1)


def test_a_run_shows_the_moves_that_a_plants_outage_calls_for(tmp_path):
    hydro = {"name": "hydro", "bus": "b", "capacity_mw": 0, "max_mvar": 25}
    outage = {"element": "hydro", "start": "2026-01-15 20:00"}
    scenario = line(tmp_path, static_generators=[hydro], top={"outages": [outage]})

    done = run(scenario, out=tmp_path / "out")

    dispatch = done.table("dispatch").query("market == 'balancing' and resource == 'hydro'")
    assert dispatch.q_mvar.fillna(0).tolist() == pytest.approx([25] * 20 + [0] * 4)
    moves = done.table("events").query("kind == 'setpoint_moved'")
    assert (moves.time.dt.hour.tolist(), set(moves.subject)) == ([20, 21, 22, 23], {"bus a"})
    assert (done.totals.voltage_control_periods, done.totals.warnings) == (4, [])


def test_a_plant_takes_over_the_range_of_the_generator_that_it_replaces(tmp_path):
    scenario_with(tmp_path, SAGGING_CASE, "a.m")
    plants = [{"name": name, "bus": "1", "capacity_mw": 50} for name in "ab"]

    def ranges_mvar(units):
        scenario = line(tmp_path, grid="a.m", generators=units, static_generators=plants)
        return [
            (p.min_mvar, p.max_mvar) for p in load_scenario(scenario).system.tso.reactive_plants
        ]

    assert ranges_mvar([UNIT | {"bus": "2"}]) == [(-100, 100)] * 2
    assert ranges_mvar([UNIT | {"bus": "1"}]) == []


def test_a_dsos_wind_farm_gives_reactive_power_to_its_market(tmp_path):
    feeder = yaml.safe_load(line(tmp_path).read_text(encoding="utf-8"))["transmission"]["grid"]
    farm = {"name": "farm", "bus": "b", "capacity_mw": 0, "max_mvar": 30}
    dso = {"name": "d", "bus": "a", "grid": feeder, "min_vm_pu": 0.95, "wind_farms": [farm]}

    moment = deliver_moment(load_scenario(line(tmp_path, mvar=0, top={"dsos": [dso]})).system, 0)

    flow = moment.flows["d"]
    assert (flow.p_mw[1], flow.vm_pu[1]) == pytest.approx((-50, 0.95), abs=2e-3)


PV = {"name": "p", "bus": "b", "capacity_mw": 1}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"taps": [{"branch": "a-c"}]}, "unknown branch"),
        ({"taps": [{"branch": "a-b"}] * 2}, "has a tap already"),
        ({"tap_range_percent": 5}, "marks no branch as a transformer"),
        ({"switched_shunts": [{"name": "s", "bus": "c", "step_mvar": 1}]}, "unknown bus 'c'"),
        ({"switched_shunts": [{"name": "s", "bus": "b", "step_mvar": 0}]}, "step_mvar is 0"),
        ({"pv": [PV | {"bus": "c"}]}, "unknown bus 'c'"),
        ({"pv": [PV | {"vm_pu": 1}]}, "no reactive range"),
        ({"pv": [PV | {"max_mvar": -1}]}, "max_mvar is negative"),
        ({"pv": [PV | {"min_mvar": 2, "max_mvar": 1}]}, "is above max_mvar"),
        (
            {"top": {"dsos": [{"name": "d", "bus": "a", "pv": [PV | {"bus": None, "vm_pu": 1}]}]}},
            "a DSO's plant holds no voltage",
        ),
    ],
)
def test_a_control_that_cannot_work_is_refused(keys, said, tmp_path):
    with pytest.raises(InputError, match=r"mine\.yaml, line") as refusal:
        load_scenario(line(tmp_path, **keys))

    assert str(refusal.value).count(said) == 1


@pytest.mark.parametrize(("cost_per_mwh", "is_cured"), [(60, True), (400, False)])
def test_a_redispatch_must_cost_less_than_the_shedding_that_would_do(
    cost_per_mwh, is_cured, tmp_path
):
    """A MW shed takes a Mvar along, and lifts the voltage about as much as four MW redispatched."""
    local = {"name": "local", "bus": "b", "max_mw": 40, "cost_per_mwh": cost_per_mwh}
    units = [UNIT, local | {"min_mvar": 0, "max_mvar": 0}]

    _, events, schedule = delivered(line(tmp_path, mw=40, mvar=40, r_ohm=5, generators=units))

    assert (schedule.of_kind("generator")[1].p_mw[0] > 1) == is_cured
    assert ("no_voltage_cure" in events) != is_cured
    assert "shed_load" not in events


def test_many_voltage_cuts_together_cause_no_surplus(tmp_path):
    """Power that is dumped at the end of the chain would lower all of its voltages."""
    names = "abcde"
    grid = {
        "voltage_kv": 100,
        "buses": [{"name": name, "load_mw": 100 * (name == "a")} for name in names],
        "lines": [
            {"from_bus": start, "to_bus": end, "r_ohm": 20 if start == "a" else 0, "x_ohm": 1}
            for start, end in pairwise(names)
        ],
    }
    river = {"name": "river", "bus": "e", "capacity_mw": 80, "curtailable": False}

    system = load_scenario(line(tmp_path, grid=grid, static_generators=[river])).system
    operators = Operators(system)

    operators.conduct(Gate(market="day_ahead", day=0, span=system.calendar.days[0]))

    passes = operators.flow.passes
    assert len(passes) > 2
    assert min(own.voltage_excess_pu for own in passes) > 0.04
    assert max(own.social_cost for own in passes) < 24 * 40 * UNIT["cost_per_mwh"]


@pytest.mark.parametrize(("local_mw", "named"), [(20, set()), (4, {"voltage", "slack"})])
def test_voltage_cuts_are_dropped_if_one_binds_beside_shed_load(local_mw, named):
    """The cut lets bus 1 import 5 of its 10 MW, and is dearer to miss than load is to shed."""
    cut = SecurityCut(name="voltage", period=0, per_mw=[0, -4], most=20, may_shed=False)
    units = [
        Unit(name="far", bus=0, max_mw=50, cost_per_mwh=2),
        Unit(name="near", bus=1, max_mw=local_mw, cost_per_mwh=9),
    ]
    tso = rounds.small_tso(load_mw=(10,), reserve_mw=0.0, line_mva=None, dsos=()).replace(
        units=units,
        states=[UnitState(on=True)] * 2,
        load_mw=[[0], [10]],
        renewables=[],
        corrections=[cut, cut.replace(name="slack", most=40)],
    )

    schedule, _ = TsoMarket(tso, rounds.RULES).clear({})

    assert schedule.unmet == []
    assert voltage_cuts_in_the_way(tso.corrections, schedule) == {(name, 0) for name in named}


def settled(network, injected, setpoints_pu, limits_mvar, controls):
    plants = [
        ReactivePlant(name=str(n), bus=n, min_mvar=lower, max_mvar=upper)
        for n, (lower, upper) in limits_mvar.items()
    ]
    tso = TsoSystem.model_construct(
        units=[], limits_mvar=[], reactive_plants=plants, setpoints_pu=setpoints_pu
    )
    power_flow = CoupledPowerFlow(network, {}, {})
    return VoltageControl(power_flow, {"tso": injected}, Regulators(tso, [], ()), controls).settle()


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_pandapower_finds_the_same_voltages_under_the_chosen_controls(side):
    net = pn.case14()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.99, 1.02
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = -999.0, 999.0
    net.trafo = net.trafo.assign(
        tap_side=side, tap_changer_type="Ratio", tap_step_percent=1.5, tap_neutral=0.0, tap_pos=2.0
    ).assign(tap_min=-6.0, tap_max=6.0, i0_percent=0.0)
    pp.create_shunt(
        net, 13, q_mvar=-3, p_mw=0.01, step=0, max_step=5, vn_kv=net.bus.vn_kv[13] * 1.1
    )
    grid = from_pandapower(net, ())

    state = settled(
        grid.network, injected_mva(net, grid), grid.setpoints_pu, grid.limits_mvar, grid.controls
    )

    tap_steps, shunt_steps = np.split(np.array(state.flow.moved_steps), [len(net.trafo)])
    assert tap_steps.any()
    assert shunt_steps.any()
    moved = copy.deepcopy(net)
    moved.trafo["tap_pos"] += tap_steps
    moved.shunt["step"] += shunt_steps
    for table in (moved.gen, moved.ext_grid):
        table["vm_pu"] = table.bus.map(state.settings.setpoints_pu)
    pp.runpp(moved, enforce_q_lims=True, tolerance_mva=1e-9, numba=False)
    assert state.flow.vm_pu == pytest.approx(list(moved.res_bus.vm_pu), abs=1e-6)
    assert moved.res_bus.vm_pu.between(0.9898, 1.0202).all()


def test_a_pandapower_plants_and_stores_ranges_are_read_with_their_signs(tmp_path):
    net = pn.case9()
    pp.create_sgen(net, 4, 5, type="wind", name="farm", min_q_mvar=-2, max_q_mvar=3)
    pp.create_storage(net, 6, 1, 4, name="cell", min_q_mvar=-2, max_q_mvar=3)
    pp.to_json(net, tmp_path / "net.json")

    tso = load_scenario(line(tmp_path, grid="net.json", generators=None)).system.tso

    ranges_mvar = {plant.name: (plant.min_mvar, plant.max_mvar) for plant in tso.reactive_plants}
    assert ranges_mvar == {"farm": (-2, 3), "cell": (-3, 2)}


@given(
    mvar=st.lists(st.integers(-50, 50), min_size=4, max_size=4),
    own_pu=st.lists(st.sampled_from([0.93, 1.0, 1.04, 1.07]), min_size=2, max_size=2),
    max_mvar=st.integers(0, 30),
)
def test_control_keeps_to_its_ranges_and_never_does_harm(mvar, own_pu, max_mvar):
    network = Network(
        buses=[Bus(name=str(n), min_vm_pu=0.97, max_vm_pu=1.03) for n in range(4)],
        branches=[
            Branch(name=str(n), from_bus=n, to_bus=(n + 1) % 4, r_pu=0.02, x_pu=0.15)
            for n in range(4)
        ],
    )
    controls = VoltageControls(
        taps=[Tap(name="t", branch=0, step=0.02, min_position=-2, max_position=2)],
        shunts=[SwitchedShunt(name="s", bus=3, step_mvar=15, min_position=0, max_position=2)],
    )
    limits_mvar = {0: (-999, 999), 2: (-max_mvar, max_mvar)}
    case = network, -20 + 1j * np.array(mvar), dict(zip((0, 2), own_pu, strict=True)), limits_mvar

    before, after = (settled(*case, own) for own in (None, controls))

    assert after.excess_pu.sum() <= before.excess_pu.sum()
    assert after.excess_pu[0] < 2e-4
    assert abs(after.flow.generated_mvar[2]) <= max_mvar + 1e-4
    assert all(0.97 <= vm_pu <= 1.03 for vm_pu in after.flow.moved_setpoints_pu.values())
    assert after.settings.steps[0] in range(-2, 3)
    assert after.settings.steps[1] in range(3)
    assert after.settings == before.settings or not before.is_sound


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.exists(), reason="needs the grids in ../shared/data")
def test_it_finds_setpoints_where_the_files_own_leave_no_solution_within_the_limits(tmp_path):
    """PGLib's 30 buses hold 1 pu everywhere, which takes 182 Mvar more than the units have."""
    text = f"""
name: a
start: 2026-01-15
transmission:
  grid: '{SHARED / "grids" / "pglib_opf_case30_ieee.m"}'
  branch_ratings_mva: {{1-2: 180}}
dsos:
- {{name: town, bus: 7, grid: create_cigre_network_mv, branch_ratings_mva: {{Bus 0-Bus 1: 27}}}}
"""

    assert run(scenario_with(tmp_path, text), out=tmp_path / "out").totals.warnings == []
