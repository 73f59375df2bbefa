"""The hierarchical power flow against pandapower's, on the merged network."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import merge_nets

from scenarios.grids import as_feeder
from scenarios.pandapower_grids import from_pandapower
from scenarios.schema import Transformer
from simulators.powerflow import DivergenceError, Hierarchy


def drawn_mva(grid, scale=1.0):
    return scale * (np.array(grid.load_mw) + 1j * np.array(grid.load_mvar))


def attach(net, feeder, name, bus, scale, boost_percent):
    """The feeder under a 10 MVA transformer, with its buses named `NAME/BUS`."""
    feeder = copy.deepcopy(feeder)
    head = f"{name}/{feeder.bus.name[feeder.ext_grid.bus.iloc[0]]}"
    feeder.bus["name"] = [f"{name}/{old}" for old in feeder.bus.name]
    feeder.load["scaling"] *= scale
    feeder.load["controllable"] = False
    feeder.ext_grid, feeder.poly_cost = feeder.ext_grid[:0], feeder.poly_cost[:0]
    # Merging keeps the first network's frequency, and a line's charging depends on it.
    feeder.line["c_nf_per_km"] *= feeder.f_hz / net.f_hz
    net = merge_nets(net, feeder, validate=False, merge_results=False, std_prio_on_net1=True)
    high, low = (net.bus.index[net.bus.name.astype(str) == n][0] for n in (bus, head))
    high_kv, low_kv = net.bus.vn_kv[high] / (1 + boost_percent / 100), net.bus.vn_kv[low]
    pp.create_transformer_from_parameters(
        net, high, low, 10, high_kv, low_kv, 0.4, np.hypot(0.4, 10), 0, 0
    )
    return net


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ["case30", "case118"])
def test_matches_runpp_on_the_merged_network(case):
    net = getattr(pn, case)()
    transmission = from_pandapower(net, ())
    injected = {"tso": -drawn_mva(transmission)}
    for gen in net.gen.itertuples():
        injected["tso"][transmission.places[str(net.bus.name[gen.bus])]] += gen.p_mw
    feeders, buses = {}, {}
    for name, feeder, bus, scale, boost_percent in (
        ("baran", pn.case33bw(), "5", 1.0, 5),
        ("exporter", pn.case33bw(), "5", -0.6, 0),
        ("cigre", pn.create_cigre_network_mv(), "21", 0.15, 2.5),
    ):
        transformer = Transformer(rating_mva=10, boost_percent=boost_percent)
        feeders[name] = as_feeder(from_pandapower(feeder, ()), transformer, ())
        buses[name], injected[name] = transmission.places[bus], -drawn_mva(feeders[name], scale)
        net = attach(net, feeder, name, bus, scale, boost_percent)
    networks = {name: grid.network for name, grid in feeders.items()}

    flows = Hierarchy(transmission.network, networks, buses).solve(
        injected, transmission.setpoints_pu
    )

    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    slack_degree = net.ext_grid.va_degree.iloc[0]
    for i, label in net.bus.name.astype(str).items():
        operator, _, bus = label.rpartition("/")
        flow, n = flows[operator or "tso"], feeders.get(operator, transmission).places[bus]
        ours = flow.vm_pu[n] * np.exp(1j * np.radians(flow.va_degree[n] + slack_degree))
        theirs = net.res_bus.vm_pu[i] * np.exp(1j * np.radians(net.res_bus.va_degree[i]))
        assert abs(ours - theirs) < 1e-6
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert sum(sum(flow.loss_mw) for flow in flows.values()) == pytest.approx(losses_mw, abs=1e-5)
    if case == "case30":
        lines = flows["tso"].loading_percent
        assert lines == pytest.approx(list(net.res_line.loading_percent[: len(lines)]), abs=1e-4)


def test_divergence_names_the_grid():
    transmission, feeder = (from_pandapower(net, ()) for net in (pn.case30(), pn.case33bw()))
    hierarchy = Hierarchy(transmission.network, {"weak": feeder.network}, {"weak": 4})
    injected = {"tso": -drawn_mva(transmission, 0.1), "weak": -drawn_mva(feeder, 20)}

    with pytest.raises(DivergenceError, match="weak"):
        hierarchy.solve(injected, transmission.setpoints_pu)
