"""A feeder's connection, thermal and voltage limits as linear rows, by LinDistFlow."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market.network import BASE_MVA
from market.radial import tree_of
from market.rounds import Feeder

# A rating is a circle in P and Q. The polygon lies inside it, has corners on both axes, and
# gives away at most 3.4 %.
_SIDES = 12
_NORMALS = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES


@dataclass(frozen=True)
class FeederLimits:
    """`per_mw @ p + per_mvar @ q <= most`, where p and q are drawn at the buses."""

    names: list[str]
    per_mw: NDArray[np.float64]
    per_mvar: NDArray[np.float64]
    most: NDArray[np.float64]


def feeder_limits(feeder: Feeder) -> FeederLimits:
    return _limits_of(
        feeder.model_dump_json(include={"network", "connection_mw", "boundary_vm_pu"})
    )


@functools.lru_cache(maxsize=256)
def _limits_of(written: str) -> FeederLimits:
    """Every round asks again for the same feeder."""
    feeder = Feeder.model_validate_json(written)
    network = feeder.network
    tree = tree_of(network)
    feeds = tree.feeds.toarray()
    # A row is complex here: its real part weighs MW and its imaginary part Mvar.
    rows: list[tuple[str, NDArray[np.complex128], float]] = []

    for branch, fed in zip(network.branches, feeds, strict=True):
        if branch.rating_mva is not None:
            most = branch.rating_mva * np.cos(np.pi / _SIDES)
            rows += [(f"branch {branch.name}", np.exp(1j * a) * fed, most) for a in _NORMALS]

    squared_drop = 2 * feeds.T @ (tree.impedance_pu[:, None] * feeds) / BASE_MVA
    for bus, drop, gain in zip(network.buses, squared_drop, np.abs(tree.gain), strict=True):
        if size := np.abs(drop).max():
            head = feeder.boundary_vm_pu**2
            low, high = (bus.min_vm_pu / gain) ** 2, (bus.max_vm_pu / gain) ** 2
            rows.append((f"voltage at {bus.name}", drop / size, (head - low) / size))
            rows.append((f"voltage at {bus.name}", -drop / size, (high - head) / size))

    # Shunts draw their power at 1 pu. The connection limits what is traded, so it ignores them.
    shunt_mva = np.conj(network.shunts_pu()) * BASE_MVA
    rows = [(name, row, most - np.vdot(row, shunt_mva).real) for name, row, most in rows]
    if feeder.connection_mw is not None:
        everywhere = np.ones(len(network.buses), dtype=complex)
        rows += [("connection", sign * everywhere, feeder.connection_mw) for sign in (1, -1)]

    weights = np.array([row for _, row, _ in rows], dtype=complex).reshape(-1, len(network.buses))
    return FeederLimits(
        [name for name, _, _ in rows],
        weights.real,
        weights.imag,
        np.array([most for _, _, most in rows]),
    )
