"""A feeder's connection, thermal and voltage limits as linear constraints.

A radial feeder follows LinDistFlow, the branch flow equations without losses: M. E. Baran and
F. F. Wu, "Network reconfiguration in distribution systems for loss reduction and load balancing",
IEEE Transactions on Power Delivery 4(2), 1989. A meshed feeder brings its own linearisation.
"""

import functools
from collections.abc import Iterator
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

_Row = tuple[str, NDArray[np.complex128], float, float]
"""A row's name, weights, right-hand side and `per_violation`."""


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
    at_tap_end: NDArray[np.bool_]
    """Whether a row is for a transformer whose tap changer is at the end of its range."""

    def rows_of(self, name: str, at_tap_end: bool = False) -> NDArray[np.intp]:
        """Return a limit's rows: those for the end of the tap's range, or else the others."""
        return np.flatnonzero((np.array(self.names) == name) & (self.at_tap_end == at_tap_end))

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
    tap = network.tap_changer if network is not feeder.network else None
    if tap:
        slopes[2 * count + tap.bus] = 0
    rows = list[_Row]()

    for k, branch in enumerate(network.branches):
        if branch.rating_mva is not None and slopes[k].any():
            for side in np.column_stack([np.cos(_NORMALS), np.sin(_NORMALS)]):
                rhs = branch.rating_mva * np.cos(np.pi / _SIDES) - side @ base[[k, count + k]]
                row = side @ slopes[[k, count + k]]
                rows.append((rating_name(branch), row, rhs, branch.rating_mva))

    levels = base[2 * count :]
    rows += _voltage_rows(network, slopes[2 * count :], levels, levels)

    if feeder.connection_mw is not None:
        connected = np.ones(len(network.buses), dtype=complex)
        connected[[n for island in network.detached() for n in island.buses]] = 0
        rows += [(CONNECTION, sign * connected, feeder.connection_mw, 1.0) for sign in (1, -1)]

    usual_rows = len(rows)
    if tap and tap.bus != network.root:
        # At either end of the range, the transformer's drop reaches every bus that it feeds.
        _, k = network.parents()[tap.bus]
        link = feeder.network.branches[k]
        per_flow = 2 * np.array([link.r_pu, link.x_pu]) / BASE_MVA
        is_fed = np.isin(np.arange(len(levels)), network.parts()[0])
        is_fed[network.root] = False
        unheld = levels - tap.vm_pu**2 - per_flow @ base[[k, count + k]]
        at_bottom, at_top = (
            unheld + (vm_pu / link.ratio) ** 2 for vm_pu in tap.reach_pu(feeder.boundary_vm_pu)
        )
        steeper = is_fed[:, None] * (slopes[2 * count :] - per_flow @ slopes[[k, count + k]])
        rows += _voltage_rows(network, steeper, at_top, at_bottom)

    weights = np.array([row[1] for row in rows], dtype=complex).reshape(-1, len(network.buses))
    return FeederLimits(
        names=[row[0] for row in rows],
        per_mw=weights.real,
        per_mvar=weights.imag,
        rhs=np.array([row[2] for row in rows]),
        per_violation=np.array([row[3] for row in rows]),
        at_tap_end=np.arange(len(rows)) >= usual_rows,
    )


def _voltage_rows(
    network: Network,
    slopes: NDArray[np.complex128],
    for_min: NDArray[np.float64],
    for_max: NDArray[np.float64],
) -> Iterator[_Row]:
    """Yield each bus's two limits, given the slopes of its squared voltage and a level for each."""
    for n, bus in enumerate(network.buses):
        if size := np.abs(slopes[n]).max():
            for sign, vm_pu, level in (
                (-1, bus.min_vm_pu, for_min[n]),
                (1, bus.max_vm_pu, for_max[n]),
            ):
                rhs = sign * (vm_pu**2 - level) / size
                yield voltage_name(bus), sign * slopes[n] / size, rhs, 2 * vm_pu / size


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
