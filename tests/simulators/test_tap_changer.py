"""A feeder's head voltage: held within the tap changer's range, in AC and in the market."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.models.feeder_limits import feeder_limits
from market.rounds import Feeder
from scenarios import InputError, load_scenario
from scenarios.grids.adapting import as_feeder
from scenarios.grids.pandapower_model import from_pandapower
from scenarios.grids.reading import read_grid_file
from scenarios.schema.operators import Dso
from simulators.ac_check.single_feeder import FeederPowerFlow
from simulators.powerflow.sensitivities import linearise_feeder
from simulators.snapshot import deliver_moment
from tests.support.files import GRIDS
from tso_dso_cosim import check, run

pytestmark = pytest.mark.filterwarnings("ignore")
HELD = GRIDS / "feeder_setpoint_dropped.yaml"
WEAK = GRIDS / "feeder_sheds_after_clean_check.yaml"


def drawn_mva(grid):
    return np.array(grid.load_mw) + 1j * np.array(grid.load_mvar)


@pytest.mark.parametrize(
    ("scenario", "head_pu", "far_pu", "losses_mw"),
    [(HELD, 1.05, 0.9410, 0.3840), (WEAK, 1, 0.9215, 0.2826)],
)
def test_a_healthy_feeder_runs_as_it_does_alone(scenario, head_pu, far_pu, losses_mw, tmp_path):
    done = run(scenario, arrangement="centralised", out=tmp_path / "run")

    buses, branches = (done.table(n).query("operator == 'feeder'") for n in ("buses", "branches"))
    assert (done.totals.warnings, check(scenario).problems) == ([], [])
    assert (buses.vm_pu.max(), buses.vm_pu.min()) == pytest.approx((head_pu, far_pu), abs=1e-4)
    assert branches.loss_mw.mean() == pytest.approx(losses_mw, abs=1e-4)
    assert any(f"±13.5 % holds bus '1' at {head_pu:g} pu" in note for note in done.summary.notes)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(above_pu=st.floats(0.9, 1.1), range_percent=st.floats(1, 15))
def test_the_head_is_as_near_to_its_setpoint_as_the_range_allows(above_pu, range_percent):
    grid = read_grid_file(GRIDS / "feeder_held_at_105.m", ())
    grid = as_feeder(grid, Dso(name="d", tap_range_percent=range_percent))

    flow = FeederPowerFlow(Feeder(network=grid.network, boundary_vm_pu=above_pu)).flow(
        drawn_mva(grid)
    )

    reach_pu = above_pu * (1 - range_percent / 100), above_pu * (1 + range_percent / 100)
    assert flow.vm_pu[0] == pytest.approx(np.clip(1.05, *reach_pu))


@pytest.mark.parametrize("meshed", [False, True])
def test_behind_a_transformer_the_feeder_is_pandapowers_at_its_setpoint(meshed):
    net = pn.case33bw()
    net.line["in_service"] |= meshed
    net.ext_grid["vm_pu"] = 1.02
    pp.runpp(net, numba=False)
    grid = as_feeder(from_pandapower(net, ()), Dso(name="d", transformer={"rating_mva": 6}))
    linear = linearise_feeder(grid.network, 0.97, drawn_mva(grid)) if meshed else None
    feeder = Feeder(network=grid.network, boundary_vm_pu=0.97, linearised=linear)

    flow = FeederPowerFlow(feeder).flow(drawn_mva(grid))

    assert flow.vm_pu == pytest.approx([*net.res_bus.vm_pu, 0.97], abs=1e-7)
    # The market's margin at the far end is that of the AC solution too.
    limits = feeder_limits(feeder)
    margins_pu = (limits.rhs - limits.loading(drawn_mva(grid))) / limits.per_violation
    far = np.array(limits.names) == "voltage at 17"
    assert margins_pu[far][0] == pytest.approx(net.res_bus.vm_pu[17] - 0.9, abs=0.006)
    assert not len(limits.rows_of("voltage at 0"))


def test_a_fixed_tap_drops_the_files_voltage_and_says_so():
    transformer = {"rating_mva": 10, "boost_percent": 2}
    loaded = load_scenario(HELD, overrides={"dsos.feeder.transformer": transformer})

    assert loaded.system.dsos[0].feeder.network.tap_changer is None
    assert any("1.05 pu at bus '1' is not held" in note for note in loaded.notes)
    with pytest.raises(InputError, match="cannot be held"):
        load_scenario(HELD, overrides={"dsos.feeder": {"head_vm_pu": 1, "tap_range_percent": 0}})


def test_the_end_of_the_range_is_reported_with_what_it_costs(tmp_path):
    overrides = {"dsos.feeder.tap_range_percent": 1}

    done = run(HELD, arrangement="centralised", overrides=overrides, out=tmp_path / "run")

    warnings = "\n".join(done.totals.warnings)
    assert "bus 1 is at 1.010 pu, since a range of ±1 % does not reach 1.05" in warnings
    assert "held by voltage at 2 (0.9 to 1.1 pu); try another head_vm_pu" in warnings
    assert done.totals.periods_with["tap_limit"] == 24


@pytest.mark.parametrize(
    ("above_pu", "assumed_pu", "range_percent"), [(1, 1, 5.1), (0.94, 0.94, 13.5), (0.94, 1, 13.5)]
)
def test_a_local_generator_makes_up_for_what_the_tap_cannot(above_pu, assumed_pu, range_percent):
    feeder = {
        "boundary_vm_pu": assumed_pu,
        "min_vm_pu": 0.94,
        "tap_range_percent": range_percent,
        "transformer": {"rating_mva": 6, "reactance_percent": 14},
        "generators": [{"name": "engine", "bus": 2, "max_mw": 6, "cost_per_mwh": 90}],
    }
    overrides = {"transmission": {"generator_vm_pu": above_pu, "min_vm_pu": 0.8}, "dsos.0": feeder}

    delivered = deliver_moment(load_scenario(HELD, overrides=overrides).system, 0)

    assert {event.kind for event in delivered.events["feeder"]} == {"limit_binds", "tap_limit"}
    if assumed_pu == above_pu:  # otherwise the correction of the first pass overshoots
        assert delivered.flows["feeder"].vm_pu[1] == pytest.approx(0.94, abs=0.015)
