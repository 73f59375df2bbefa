"""Times one power flow of case30 with many case33bw feeders: `python -m benchmarks.power_flow`."""

import itertools
import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from scenarios.grids.adapting import behind_transformer
from scenarios.grids.pandapower_model import from_pandapower
from scenarios.schema.operators import Transformer
from simulators.powerflow import CoupledPowerFlow

_LOAD_BUSES = 2, 3, 4, 6, 9, 11, 13, 14, 15, 16
_STEPS = 30


def _merged(count: int, scale: float) -> pp.pandapowerNet:
    """Build one pandapower net of case30 and `count` feeders, with their loads times `scale`."""
    net = pn.case30()
    feeder = pn.case33bw()
    net.trafo = pp.create_empty_network().trafo  # case30's has an outdated column
    lines = feeder.line[feeder.line.in_service]
    starts = 30 + 33 * np.arange(count)
    pp.create_buses(net, 33 * count, feeder.bus.vn_kv[0])

    def merged_buses(column: pd.Series) -> np.ndarray:
        return (starts[:, None] + column.to_numpy(dtype=int)).ravel()

    figures = (np.tile(lines[c], count) for c in ("length_km", "r_ohm_per_km", "x_ohm_per_km"))
    pp.create_lines_from_parameters(
        net, merged_buses(lines.from_bus), merged_buses(lines.to_bus), *figures, 0, 1
    )
    mw, mvar = (scale * np.tile(feeder.load[c], count) for c in ("p_mw", "q_mvar"))
    pp.create_loads(net, merged_buses(feeder.load.bus), mw, mvar)
    high = np.resize(_LOAD_BUSES, count)
    kv = (net.bus.vn_kv[0], feeder.bus.vn_kv[0])
    pp.create_transformers_from_parameters(net, high, starts, 10, *kv, 0.4, np.hypot(0.4, 10), 0, 0)
    return net


def _median_ms(step: Callable[[float], np.ndarray]) -> tuple[float, np.ndarray]:
    """Return the median time of a step, and the last voltages. Loads change by 2 % each step."""
    seconds = []
    for factor in itertools.islice(itertools.cycle((0.98, 1.0)), _STEPS):
        began = time.perf_counter()
        vm_pu = step(factor)
        seconds.append(time.perf_counter() - began)
    return 1e3 * statistics.median(seconds), vm_pu


def _ours(count: int, scale: float) -> Callable[[float], np.ndarray]:
    """Return a step of our coupled power flow, from a load factor to the voltages in pu."""
    net = pn.case30()
    upper = from_pandapower(net, ())
    lower = behind_transformer(from_pandapower(pn.case33bw(), ()), Transformer(rating_mva=10))
    buses = dict(zip(map(str, range(count)), itertools.cycle(_LOAD_BUSES), strict=False))
    power_flow = CoupledPowerFlow(upper.network, dict.fromkeys(buses, lower.network), buses)
    above, below = (np.array(g.load_mw) + 1j * np.array(g.load_mvar) for g in (upper, lower))
    generated_mw = np.bincount(net.gen.bus, net.gen.p_mw, 30)
    own = np.concatenate([np.ones(30), np.tile(np.arange(34) < 33, count)]).astype(bool)

    def step(factor: float) -> np.ndarray:
        injected = dict.fromkeys(buses, -factor * scale * below)
        flows = power_flow.solve(
            injected | {"tso": generated_mw - factor * above}, upper.setpoints_pu
        )
        return np.abs(flows.voltage_pu[own])

    return step


def _runpp(net: pp.pandapowerNet) -> Callable[[float], np.ndarray]:
    """Return a step of pandapower's `runpp`, which recycles its matrices."""
    pp.runpp(net, lightsim2grid=False)

    def step(factor: float) -> np.ndarray:
        net.load["scaling"] = factor
        pp.runpp(net, recycle={"bus_pq": True, "gen": False, "trafo": False}, lightsim2grid=False)
        return net.res_bus.vm_pu.to_numpy()

    return step


def _lightsim(net: pp.pandapowerNet) -> Callable[[float], np.ndarray]:
    """Return a step of lightsim2grid's own Newton–Raphson, started from the last solution."""
    from lightsim2grid.network import init_from_pandapower

    model = init_from_pandapower(net)
    voltage_pu = np.ones(len(net.bus), dtype=complex)
    mw, mvar = (net.load[column].to_numpy(dtype=np.float32) for column in ("p_mw", "q_mvar"))
    every = np.ones(len(mw), dtype=bool)

    def step(factor: float) -> np.ndarray:
        model.update_loads_p(every, factor * mw)
        model.update_loads_q(every, factor * mvar)
        voltage_pu[:] = model.ac_pf(voltage_pu, 20, 1e-8)
        return np.abs(voltage_pu)

    return step


def main() -> None:
    """Print the three solvers' times and largest voltage difference for 3, 30 and 300 feeders."""
    warnings.simplefilter("ignore")
    print("| feeders | buses | ours | `runpp`, recycled | lightsim2grid | largest difference |")
    print("|---|---|---|---|---|---|")
    for count in (3, 30, 300):
        # Together the feeders draw no more than the transmission grid can carry.
        scale = min(1, 15 / count)
        our_ms, our_pu = _median_ms(_ours(count, scale))
        peers = [_median_ms(peer(_merged(count, scale))) for peer in (_runpp, _lightsim)]
        cells = " | ".join(f"{ms:.2f} ms ({ms / our_ms:.1f})" for ms, _ in peers)
        difference_pu = max(np.abs(vm_pu - our_pu).max() for _, vm_pu in peers)
        print(f"| {count} | {len(our_pu)} | {our_ms:.2f} ms | {cells} | {difference_pu:.0e} pu |")


if __name__ == "__main__":
    main()
