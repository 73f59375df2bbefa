"""The hierarchical power flow against pandapower's, on the merged network."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from market.data.network import Branch, Bus, Network
from market.models.feeder_limits import feeder_limits
from market.rounds import Feeder
from scenarios.grids.pandapower_model import from_pandapower
from simulators.powerflow import CoupledPowerFlow, DivergenceError, coupled
from simulators.powerflow.sensitivities import linearise_feeder, transmission_sensitivities
from tests.support.files import GRIDS
from tests.support.merged import Merged, injected_mva
from tso_dso_cosim import inspect_grid

pytestmark = pytest.mark.filterwarnings("ignore")


def meshed_baran():
    net = pn.case33bw()
    net.line["in_service"] = True
    return net


def assert_matches_runpp(system, **options):
    transmission = system.grids["tso"]
    # pandapower does not limit the slack.
    limits = transmission.limits_mvar | {transmission.network.root: (-np.inf, np.inf)}
    flows = system.hierarchy().solve(
        system.injected, transmission.setpoints_pu, limits if options else None
    )
    pp.runpp(net := system.net, tolerance_mva=1e-9, numba=False, init="dc", **options)

    assert system.largest_difference_pu(flows) < 1e-6
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert sum(sum(flow.loss_mw) for flow in flows.values()) == pytest.approx(losses_mw, abs=1e-5)
    return flows


@pytest.mark.parametrize("case", ["case30", "case118"])
def test_several_feeders_at_a_substation_and_a_meshed_one(case):
    system = Merged(getattr(pn, case)())
    system.attach("baran", pn.case33bw(), "5", 1.0, 5)
    system.attach("exporter", pn.case33bw(), "5", -0.6)
    system.attach("cigre", pn.create_cigre_network_mv(with_der="pv_wind"), "21", 0.15, 2.5)
    system.attach("meshed", meshed_baran(), "7", 1.2)

    lines = assert_matches_runpp(system)["tso"].loading_percent

    if case == "case30":
        theirs = system.net.res_line.loading_percent[: len(lines)]
        assert lines == pytest.approx(list(theirs), abs=1e-4)


@pytest.mark.parametrize("case", ["case30", "case118"])
@pytest.mark.slow
def test_a_simbench_feeder(case):
    simbench = pytest.importorskip("simbench")
    feeder = simbench.get_simbench_net("1-MV-rural--0-sw")
    feeder.pop("profiles")
    system = Merged(getattr(pn, case)())
    system.attach("rural", feeder, "7", 0.5)

    assert_matches_runpp(system)


def test_taps_phase_shifts_switches_outages_and_islands():
    net = pn.case118()
    cigre = pn.create_cigre_network_mv()
    net.trafo.loc[0, "shift_degree"] = 3
    net.line.loc[5, "in_service"] = net.shunt.loc[0, "in_service"] = False
    alone = net.bus.index[net.bus.name == 117][0]
    net.line.loc[(net.line.from_bus == alone) | (net.line.to_bus == alone), "in_service"] = False
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_pos": -2}
    cigre.trafo = cigre.trafo.assign(**tap, tap_changer_type="Ratio")
    cigre.line.loc[cigre.line.name == "Line 12-13", "in_service"] = False
    pp.create_shunt(cigre, 5, q_mvar=-0.4, p_mw=0.01)
    system = Merged(net)
    system.attach("cigre", cigre, "21", 0.15)
    system.attach("stranded", pn.case33bw(), "117")

    flows = assert_matches_runpp(system)

    assert flows["cigre"].vm_pu[system.grids["cigre"].places["Bus 13"]] is None
    assert set(flows["stranded"].vm_pu) == {None}


def test_reactive_limits():
    system = Merged(pn.case118())
    system.attach("baran", pn.case33bw(), "5")

    flow = assert_matches_runpp(system, enforce_q_lims=True)["tso"]

    assert len(flow.held) < len(flow.generated_mvar)


def test_divergence_names_the_grid():
    nets = {"tso": pn.case30(), "sound": pn.case33bw(), "weak": pn.case33bw()}
    grids = {name: from_pandapower(net, ()) for name, net in nets.items()}
    feeders = {name: grids[name].network for name in ("sound", "weak")}
    hierarchy = CoupledPowerFlow(grids["tso"].network, feeders, dict.fromkeys(feeders, 4))

    for culprit in ("weak", "tso"):
        injected = {
            n: injected_mva(nets[n], g) * (20 if n == culprit else 1) for n, g in grids.items()
        }
        with pytest.raises(DivergenceError, match=culprit):
            hierarchy.solve(injected, grids["tso"].setpoints_pu)


def test_transmission_slopes_match_a_small_change():
    system = Merged(pn.case30())
    grid = system.grids["tso"]
    hierarchy = system.hierarchy()
    nudge = 1e-3 * (np.arange(30) == 7)
    before, after = (
        hierarchy.solve({"tso": system.injected["tso"] + mw}, grid.setpoints_pu)["tso"]
        for mw in (0, nudge)
    )

    per_branch, per_bus = transmission_sensitivities(grid.network, before)

    ratings_mva = [branch.rating_mva for branch in grid.network.branches]
    rise_mva = np.subtract(after.loading_percent, before.loading_percent) * ratings_mva / 100
    assert per_branch @ nudge == pytest.approx(rise_mva, abs=1e-6)
    assert per_bus @ nudge == pytest.approx(np.subtract(after.vm_pu, before.vm_pu), abs=1e-9)


def test_a_meshed_feeders_limits_follow_pandapower_to_another_load():
    net = meshed_baran()
    grid = from_pandapower(net, ())
    linear = linearise_feeder(grid.network, 1.0, -injected_mva(net, grid))
    net.load.loc[16, "p_mw"] += 0.1
    pp.runpp(net, numba=False)
    drawn = -injected_mva(net, from_pandapower(net, ()))
    for end in ("from_bus", "to_bus"):
        np.add.at(drawn, net.line[end], (net.res_line.pl_mw + 1j * net.res_line.ql_mvar) / 2)

    foreseen = linear.base + linear.per_mw @ drawn.real + linear.per_mvar @ drawn.imag

    assert foreseen[:37] == pytest.approx(net.res_line.p_from_mw.to_numpy(), abs=0.015)
    assert np.sqrt(foreseen[74:]) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=3e-4)
    assert "voltage at 17" in feeder_limits(Feeder(network=grid.network, linearised=linear)).names


def test_a_phase_shifter_in_a_mesh_of_short_branches():
    facts = inspect_grid(GRIDS / "phase_shifter_in_a_mesh.m")

    assert (facts.losses_mw, facts.min_vm_pu) == pytest.approx((0.362287, 0.990863), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case1888rte", "case2848rte", "case3120sp"])
def test_large_grids_with_phase_shifters_match_pandapower(case):
    net = getattr(pn, case)()
    pp.runpp(net, numba=False, init="dc", max_iteration=30)

    assert inspect_grid(case).min_vm_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


def chain(x_pu):
    branches = [
        Branch(name=f"{k}", from_bus=k, to_bus=k + 1, r_pu=0, x_pu=x) for k, x in enumerate(x_pu)
    ]
    return Network(buses=[Bus(name=f"{n}") for n in range(len(x_pu) + 1)], branches=branches)


def test_a_solution_at_zero_voltage_is_passed_over(monkeypatch):
    # Bus 1 has no load, so the equations hold with it at 0 pu, where the iteration starts.
    monkeypatch.setattr(coupled, "flat_start_pu", lambda _: np.array([1, 1e-12], complex))

    flows = CoupledPowerFlow(chain([0.1]), {}, {}).solve({"tso": np.zeros(2, complex)}, {0: 1})

    assert flows["tso"].vm_pu == pytest.approx([1, 1])


def test_unlike_setpoints_across_short_branches():
    network = chain([1e-4, 1e-4, 0.3, 1e-5, 1e-5])
    injected = {"tso": np.array([0, 0, 0, 0, -50, 0], complex)}

    flows = CoupledPowerFlow(network, {}, {}).solve(injected, {0: 1.1, 2: 1.1, 3: 0.9, 5: 0.9})

    assert flows["tso"].vm_pu == pytest.approx([1.1, 1.1, 1.1, 0.9, 0.9, 0.9], abs=1e-6)
