"""One system twice: as our two levels, and as a single pandapower network."""

import copy

import numpy as np
import pandapower as pp
from pandapower.toolbox import merge_nets

from scenarios.grids.adapting import behind_transformer
from scenarios.grids.pandapower_model import from_pandapower
from scenarios.schema.operators import Transformer
from simulators.powerflow import CoupledPowerFlow


def injected_mva(net, grid):
    """Of its loads, static generators and generators."""
    injected = -(np.array(grid.load_mw) + 1j * np.array(grid.load_mvar))
    for kind in ("gen", "sgen"):
        for row in net[kind][net[kind].in_service].itertuples():
            power = complex(row.p_mw, getattr(row, "q_mvar", 0))
            injected[grid.places[str(net.bus.name[row.bus])]] += row.scaling * power
    return injected


class Merged:
    def __init__(self, net):
        if net.trafo.empty:  # case30's has an outdated column, on which merging fails
            net.trafo = pp.create_empty_network().trafo
        self.net = net
        self.grids = {"tso": from_pandapower(net, ())}
        self.injected = {"tso": injected_mva(net, self.grids["tso"])}
        self.buses = {}

    def attach(self, name, feeder, bus, scale=1.0, boost_percent=0.0):
        """Under a 10 MVA transformer. In the merged network its buses are named `NAME/BUS`."""
        feeder = copy.deepcopy(feeder)
        for kind in ("load", "sgen"):
            feeder[kind]["scaling"] *= scale
            feeder[kind]["controllable"] = False
        # Merging refuses flags that are left empty.
        feeder.sgen = feeder.sgen.assign(current_source=True, reactive_capability_curve=False)
        transformer = Transformer(rating_mva=10, boost_percent=boost_percent)
        self.grids[name] = behind_transformer(from_pandapower(feeder, ()), transformer)
        self.injected[name] = injected_mva(feeder, self.grids[name])
        self.buses[name] = self.grids["tso"].places[bus]

        head = f"{name}/{feeder.bus.name[feeder.ext_grid.bus.iloc[0]]}"
        feeder.bus["name"] = [f"{name}/{old}" for old in feeder.bus.name]
        feeder.ext_grid = feeder.ext_grid[:0]
        feeder.poly_cost = feeder.poly_cost[:0]
        # Merging keeps the first network's frequency, and a line's charging depends on it.
        feeder.line["c_nf_per_km"] *= feeder.f_hz / self.net.f_hz
        self.net = net = merge_nets(
            self.net, feeder, validate=False, merge_results=False, std_prio_on_net1=True
        )
        net.trafo["tap_dependency_table"] = False
        high, low = (net.bus.index[net.bus.name.astype(str) == n][0] for n in (bus, head))
        high_kv = net.bus.vn_kv[high] / (1 + boost_percent / 100)
        low_kv = net.bus.vn_kv[low]
        pp.create_transformer_from_parameters(
            net, high, low, 10, high_kv, low_kv, 0.4, np.hypot(0.4, 10), 0, 0
        )

    def hierarchy(self):
        networks = {name: grid.network for name, grid in self.grids.items()}
        return CoupledPowerFlow(networks.pop("tso"), networks, self.buses)

    def largest_difference_pu(self, flows):
        """From pandapower's last result. Both must find the same buses dead."""
        net = self.net
        areas = dict(flows)
        largest = 0.0
        theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        turn = np.exp(1j * np.radians(net.ext_grid.va_degree.iloc[0]))
        for i, label in net.bus.name[net.bus.in_service].astype(str).items():
            operator, _, bus = label.partition("/") if "/" in label else ("tso", "", label)
            area = areas[operator]
            n = self.grids[operator].places[bus]
            assert (area.vm_pu[n] is None) == np.isnan(theirs[i])
            if area.vm_pu[n] is not None:
                ours = turn * area.vm_pu[n] * np.exp(1j * np.radians(area.va_degree[n]))
                largest = max(largest, abs(ours - theirs[i]))
        return largest
