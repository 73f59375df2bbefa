"""What a grid file says beyond its power flow, against pandapower's optimum and closed forms."""

import math

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.clearing.common import clear_common_market
from scenarios import InputError, load_scenario
from simulators.offline import planned_round
from simulators.snapshot import deliver_moment
from tests.support.files import GRIDS, scenario_with
from tso_dso_cosim import inspect_grid

pytestmark = pytest.mark.filterwarnings("ignore")
HEAD = "name: a\nstart: 2026-01-15\nmarket: {balancing_minutes: 60}\n"
KA_PER_MVA = 1 / (math.sqrt(3) * 110)


def loaded_from(folder, grid, more=""):
    if not isinstance(grid, str):
        pp.to_json(grid, str(folder / "net.json"))
    else:
        scenario_with(folder, grid, "net.m")
    name = "net.m" if isinstance(grid, str) else "net.json"
    text = f"{HEAD}transmission: {{grid: {name}, commitment: false{more}}}"
    return load_scenario(scenario_with(folder, text))


def first_hour(loaded):
    system = loaded.system
    one = planned_round(system, 0, system.calendar.days[0].replace(periods=1))
    return clear_common_market(one.tso, one.dsos, one.rules).tso


def output_mw(schedule, name):
    return sum(e.p_mw[0] for e in schedule.dispatch if e.name.partition(" (")[0] == name)


def two_buses():
    """A cheap slack, 100 MVA of line, and 120 MW of load beside a dear generator."""
    net = pp.create_empty_network(sn_mva=37)
    pp.create_buses(net, 2, 110, name=["a", "b"])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500, name="cheap")
    pp.create_line_from_parameters(
        net, 0, 1, 1, 0, 10, 0, 100 * KA_PER_MVA, max_loading_percent=100
    )
    pp.create_load(net, 1, 120)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=300, name="dear")
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def derated_line(net):
    net.line["max_loading_percent"] = 60


def derated_transformer(net):
    net.line["in_service"] = False
    pp.create_transformer_from_parameters(
        net, 0, 1, 80, 110, 110, 0, 10, 0, 0, max_loading_percent=50
    )


def fixed_generator(net):
    gen = pp.create_gen(net, 1, 45, min_p_mw=0, max_p_mw=90, controllable=False, name="it")
    pp.create_poly_cost(net, gen, "gen", 70)


def fixed_static_generator(net):
    sgen = pp.create_sgen(net, 1, 15, min_p_mw=0, max_p_mw=90, controllable=False, name="it")
    pp.create_poly_cost(net, sgen, "sgen", 5)


def free_static_generator_with_a_minimum(net):
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = -10
    pp.create_sgen(net, 0, 0, min_p_mw=12, max_p_mw=90, controllable=True, name="it")


def firm_static_generator(net):
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = -10
    pp.create_sgen(net, 0, 25, name="it")


def pump(net):
    pp.create_gen(net, 1, -5, controllable=False, name="it")


def controllable_load(benefit):
    def add(net):
        load = pp.create_load(net, 1, 20, min_p_mw=5, max_p_mw=40, controllable=True, name="it")
        pp.create_poly_cost(net, load, "load", -benefit)

    return add


@pytest.mark.parametrize(
    "change",
    [
        derated_line,
        derated_transformer,
        fixed_generator,
        pump,
        fixed_static_generator,
        free_static_generator_with_a_minimum,
        firm_static_generator,
        controllable_load(30),
        controllable_load(80),
    ],
)
def test_the_dispatch_is_rundcopps(change, tmp_path):
    change(net := two_buses())
    loaded = loaded_from(tmp_path, net)
    pp.rundcopp(net)

    schedule = first_hour(loaded)

    for kind in ("ext_grid", "gen", "sgen", "load"):
        for name, mw in zip(net[kind].name, net[f"res_{kind}"].p_mw, strict=True):
            if name:
                sign = -1 if kind == "load" else 1
                assert sign * output_mw(schedule, name) == pytest.approx(mw, abs=1e-3)
    assert [p for (p,) in schedule.bus_prices] == pytest.approx(list(net.res_bus.lam_p), abs=1e-3)


@pytest.mark.parametrize(
    ("price", "taken_mw"),
    [
        (lambda net: pp.create_pwl_cost(net, 1, "load", [[0, 25, -60], [25, 40, -45]]), 25),
        (lambda net: pp.create_poly_cost(net, 1, "load", -70, cp2_eur_per_mw2=0.5), 20),
    ],
)
def test_a_load_takes_what_is_worth_the_price_of_50(price, taken_mw, tmp_path):
    net = two_buses()
    pp.create_load(net, 1, 10, min_p_mw=0, max_p_mw=40, controllable=True, name="it")
    price(net)

    assert output_mw(first_hour(loaded_from(tmp_path, net)), "it") == pytest.approx(-taken_mw)
    # With the scenario's own list, it stays a load of 10 MW.
    listed = first_hour(loaded_from(tmp_path, net, ", flexible_loads: []"))
    assert output_mw(listed, "load") == pytest.approx(-130)


@pytest.mark.parametrize("place", ["on the line", "coupler", "coupler with an impedance"])
def test_a_switch_limits_what_flows_through_it(place, tmp_path):
    net = two_buses()
    if place == "on the line":
        pp.create_switch(net, 1, 0, "l", in_ka=30 * KA_PER_MVA)
    else:
        net.line["from_bus"] = pp.create_bus(net, 110, name="c")
        pp.create_switch(net, 0, 2, "b", in_ka=30 * KA_PER_MVA, z_ohm=0.1 * (place != "coupler"))

    assert output_mw(first_hour(loaded_from(tmp_path, net)), "cheap") == pytest.approx(30)
    pp.runpp(net, numba=False)
    facts = inspect_grid(tmp_path / "net.json")
    assert facts.min_vm_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-4)


@pytest.mark.parametrize("sn_mva", [1, 100])
def test_an_extended_ward_is_runpps(sn_mva, tmp_path):
    net = two_buses()
    net.sn_mva = sn_mva
    net.gen["in_service"] = False
    net.line["r_ohm_per_km"] = 2
    pp.create_xward(net, 1, 10, 30, 2, 1, r_ohm=3, x_ohm=20, vm_pu=1.02, name="ward")
    loaded = loaded_from(tmp_path, net)
    pp.runpp(net, numba=False)

    assert inspect_grid(tmp_path / "net.json").min_vm_pu == pytest.approx(net.res_bus.vm_pu.min())
    assert [(u.min_mw, u.max_mw) for u in loaded.system.tso.units if u.name == "ward"] == [(0, 0)]


def test_a_store_keeps_its_two_limits_and_its_cost(tmp_path):
    net = two_buses()
    limits = {"min_p_mw": -8, "max_p_mw": 3, "soc_percent": 50, "controllable": True}
    pp.create_pwl_cost(
        net, pp.create_storage(net, 1, 0, 20, **limits), "storage", [[-8, 0, -4], [0, 3, 1]]
    )
    # As SimBench writes one.
    pp.create_storage(net, 1, -2, 4, min_p_mw=-2, max_p_mw=0)

    loaded = loaded_from(tmp_path, net)

    own, one_way = loaded.system.tso.storage
    assert own.injection_range_mw(0) == (-3, 8)
    assert (own.charge_cost_per_mwh, own.discharge_cost_per_mwh) == (1, 4)
    assert one_way.injection_range_mw(0) == (-2, 2)
    assert any("one way only" in note for note in loaded.notes)


def test_a_static_generator_holds_a_voltage_only_with_a_controllable_range(tmp_path):
    net = two_buses()
    for limits in ({"min_q_mvar": -30, "max_q_mvar": 30}, {}):
        sgen = pp.create_sgen(net, 1, 0, q_mvar=4, max_p_mw=10, controllable=True, **limits)
        pp.create_poly_cost(net, sgen, "sgen", 5)

    assert loaded_from(tmp_path, net).system.tso.limits_mvar[2:] == [(-30, 30), (4, 4)]


def test_what_is_left_out_is_noted(tmp_path):
    net = two_buses()
    pp.create_sgen(net, 1, 5, q_mvar=2, type="WT")
    pp.create_impedance(net, 0, 1, 0, 0.5, 100)
    net.poly_cost["cq1_eur_per_mvar"] = 1.0

    notes = " ".join(loaded_from(tmp_path, net).notes)

    for said in ("fixed q_mvar", "wind farms can be curtailed", "1 impedance", "reactive power"):
        assert said in notes


def case(angles="-360 360", ramps="0 0 0", third_type=2, x_pu=0.2, shift=0):
    """A cheap generator at bus 1 and a dear one at bus 3, beside 100 MW of load."""
    tail = f"0 0 0 0 0 0 {ramps} 0 0"
    return f"""function mpc = c
mpc.baseMVA = 50;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 3 {third_type} 100 20 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 50 1 300 0 {tail}; 3 0 7 99 -99 1.08 50 1 300 0 {tail}];
mpc.branch = [1 3 0 {x_pu} 0 0 0 0 0 {shift} 1 {angles}];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""


@settings(max_examples=12, deadline=None, derandomize=True)
@given(most=st.integers(4, 40), shift=st.integers(-3, 3), x_pu=st.sampled_from([0.1, 0.2, 0.5]))
def test_an_angle_limit_holds_the_flow(most, shift, x_pu, tmp_path_factory):
    text = case(f"-360 {most}", x_pu=x_pu, shift=shift)
    allowed_mw = 50 * math.radians(most - shift) / x_pu

    schedule = first_hour(loaded_from(tmp_path_factory.mktemp("angle"), text))

    assert output_mw(schedule, "gen_1") == pytest.approx(min(100, allowed_mw))
    assert [e.subject for e in schedule.incidents] == ["angle across 1-3"] * (allowed_mw < 100)


def test_two_zeros_are_no_angle_limit_and_a_reversed_pair_is_refused(tmp_path):
    assert output_mw(first_hour(loaded_from(tmp_path, case("0 0"))), "gen_1") == pytest.approx(100)
    with pytest.raises(InputError, match="line 5: no angle lies between"):
        loaded_from(tmp_path, case("10 -10"))
    with pytest.raises(InputError, match="1-3 is above its rating at every angle"):
        loaded_from(tmp_path, case("3 5"), ", branch_ratings_mva: {1-3: 10}")


@pytest.mark.parametrize(
    ("ramps", "mw_per_h"),
    [
        ("0 0 0", None),
        ("1 8 20", 40),
        ("0 8 0", 48),
        ("2 0 0", 120),
        ("3 3 3", 180),
        ("0 0 Inf", None),
    ],
)
def test_ramps(ramps, mw_per_h, tmp_path):
    units = loaded_from(tmp_path, case(ramps=ramps)).system.tso.units

    assert [unit.ramp_mw_per_h for unit in units] == [mw_per_h] * 2


def test_a_generator_on_a_pq_bus_gives_its_mvar_and_holds_no_voltage(tmp_path):
    system = loaded_from(tmp_path, case(third_type=1, x_pu=0.05)).system
    # The far end of a pure reactance: v⁴ + (2·q·x − 1)·v² + x²·(p² + q²) = 0.
    p, q, x = 100 / 50, (20 - 7) / 50, 0.05
    vm_pu = math.sqrt(max(np.roots([1, 2 * q * x - 1, x**2 * (p**2 + q**2)])))

    flow = deliver_moment(system, 0).flows["tso"]

    assert flow.vm_pu[1] == pytest.approx(vm_pu)
    assert flow.generated_mvar[1] == pytest.approx(7)


def test_a_dc_line_carries_up_to_its_limit_less_its_losses(tmp_path):
    facts = inspect_grid(GRIDS / "dc_line.m")
    text = case("-360 1") + "mpc.dcline = [1 3 1 7 0 0 0 1 1 0 40 -9 9 -9 9 1 0.05];"

    schedule = first_hour(loaded_from(tmp_path, text))

    assert (facts.load_mw, facts.losses_mw, facts.min_vm_pu) == pytest.approx(
        (120, 0.435187, 0.984785), abs=1e-6
    )
    assert output_mw(schedule, "gen_3") == pytest.approx(100 - 37 - 50 * math.radians(1) / 0.2)
