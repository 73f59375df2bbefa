"""A feeder's connection, thermal and voltage limits as linear constraints.

A radial feeder follows LinDistFlow, the branch flow equations without losses: M. E. Baran and
F. F. Wu, "Network reconfiguration in distribution systems for loss reduction and load balancing",
IEEE Transactions on Power Delivery 4(2), 1989. A meshed feeder brings its own linearisation.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market.data.limit_names import CONNECTION, rating_name, voltage_name
from market.data.network import BASE_MVA, LinearFlow, Network
from market.data.radial import build_tree
from market.rounds import Feeder

# A rating is a circle in P and Q. The polygon lies inside it, has corners on both axes, and
# gives away at most 3.4 %.
_SIDES = 12
_NORMALS = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES


@dataclass(frozen=True)
class FeederLimits:
    """The rows `per_mw @ p + per_mvar @ q <= rhs`, for the MW and Mvar drawn at the buses."""

    names: list[str]
    """The limit that each row belongs to. A limit has several rows."""
    per_mw: NDArray[np.float64]
    per_mvar: NDArray[np.float64]
    rhs: NDArray[np.float64]
    per_violation: NDArray[np.float64]
    """How far a row moves per unit of violation: a branch's whole rating, or 1 pu of voltage."""

    def loading(self, drawn_mva: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Return the left-hand side of each row, for the power drawn at each bus."""
        return np.asarray(self.per_mw @ drawn_mva.real + self.per_mvar @ drawn_mva.imag)


def feeder_limits(feeder: Feeder) -> FeederLimits:
    """Return a feeder's limits. The result is cached and shared, so it must not be changed."""
    needed = {"network", "connection_mw", "boundary_vm_pu", "linearised"}
    return _cached_limits(feeder.model_dump_json(include=needed))


@functools.lru_cache(maxsize=256)
def _cached_limits(feeder_json: str) -> FeederLimits:
    """Build the limits once for each feeder, since every round asks for them again."""
    feeder = Feeder.model_validate_json(feeder_json)
    network, root_vm_pu = feeder.network.as_regulated(feeder.boundary_vm_pu)
    linear = feeder.linearised or _lin_dist_flow(network, root_vm_pu)
    # A row is complex here: its real part weighs MW and its imaginary part Mvar.
    base = np.array(linear.base)
    slopes = np.array(linear.per_mw) + 1j * np.array(linear.per_mvar)
    count = len(network.branches)
    if network.tap_changer and network is not feeder.network:
        slopes[2 * count + network.tap_changer.bus] = 0
    # Each entry holds the name, the weights, the right-hand side and `per_violation`.
    rows = list[tuple[str, NDArray[np.complex128], float, float]]()

    for k, branch in enumerate(network.branches):
        if branch.rating_mva is not None and slopes[k].any():
            for side in np.column_stack([np.cos(_NORMALS), np.sin(_NORMALS)]):
                rhs = branch.rating_mva * np.cos(np.pi / _SIDES) - side @ base[[k, count + k]]
                row = side @ slopes[[k, count + k]]
                rows.append((rating_name(branch), row, rhs, branch.rating_mva))

    voltages = zip(network.buses, slopes[2 * count :], base[2 * count :], strict=True)
    for bus, slope, level in voltages:
        size = np.abs(slope).max()
        if size:
            for sign, vm_pu in ((-1, bus.min_vm_pu), (1, bus.max_vm_pu)):
                row = sign * slope / size
                rhs = sign * (vm_pu**2 - level) / size
                rows.append((voltage_name(bus), row, rhs, 2 * vm_pu / size))

    if feeder.connection_mw is not None:
        connected = np.ones(len(network.buses), dtype=complex)
        connected[[n for island in network.detached() for n in island.buses]] = 0
        rows += [(CONNECTION, sign * connected, feeder.connection_mw, 1.0) for sign in (1, -1)]

    weights = np.array([row[1] for row in rows], dtype=complex).reshape(-1, len(network.buses))
    return FeederLimits(
        names=[row[0] for row in rows],
        per_mw=weights.real,
        per_mvar=weights.imag,
        rhs=np.array([row[2] for row in rows]),
        per_violation=np.array([row[3] for row in rows]),
    )


def _lin_dist_flow(network: Network, head_vm_pu: float) -> LinearFlow:
    """Build the LinDistFlow model of a radial feeder. Shunts draw their power at 1 pu.

    A branch carries all that is drawn beyond it, and the squared voltage falls along it by
    2 (r P + x Q), in per unit.
    """
    tree = build_tree(network)
    feeds = tree.feeds.toarray()
    gain = np.abs(tree.gain) ** 2
    drop = 2 * gain[:, None] * (feeds.T @ (tree.impedance_pu[:, None] * feeds)) / BASE_MVA
    slopes = np.concatenate([feeds, 1j * feeds, -drop])
    slack_vm_pu = np.array(network.slack_vm_pu(head_vm_pu))
    unloaded = np.concatenate([np.zeros(2 * len(feeds)), gain * slack_vm_pu**2])
    base = unloaded + BASE_MVA * (slopes @ network.shunts_pu()).real
    return LinearFlow(
        base=base.tolist(), per_mw=slopes.real.tolist(), per_mvar=slopes.imag.tolist()
    )
