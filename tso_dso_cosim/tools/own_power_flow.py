"""The AC power flow of a grid as its source gives it."""

import numpy as np

from market.rounds import Feeder
from scenarios.grids.grid import GridData
from scenarios.system import TSO
from simulators.ac_check.single_feeder import FeederPowerFlow
from simulators.powerflow import AreaFlow, CoupledPowerFlow, DivergenceError


def own_power_flow(grid: GridData) -> AreaFlow | None:
    """Solve the AC power flow on a grid's own loads and dispatch. Return `None` if it diverges."""
    injected_mva = -np.add(grid.load_mw, np.multiply(1j, grid.load_mvar))
    root = grid.network.root
    for bus, mva in grid.dispatch_mva:
        injected_mva[bus] += mva
    for bus, mw in grid.link_mw.items():
        injected_mva[bus] -= mw
    if grid.setpoints_pu.keys() <= {root}:
        feeder = Feeder(network=grid.network, boundary_vm_pu=grid.setpoints_pu.get(root, 1))
        return FeederPowerFlow(feeder).flow(-injected_mva)
    try:
        power_flow = CoupledPowerFlow(grid.network, {}, {})
        return power_flow.solve({TSO: injected_mva}, grid.setpoints_pu)[TSO]
    except DivergenceError:
        return None
