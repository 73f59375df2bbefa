"""The backward/forward sweep, on all feeders at once."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from market.network import Network
from market.radial import tree_of
from simulators.powerflow.branches import DivergenceError, Phasors

_TOLERANCE_PU = 1e-11
_MOST_SWEEPS = 200


class Feeders:
    """Their buses stand one feeder after another in every array."""

    def __init__(self, networks: Mapping[str, Network]) -> None:
        trees = [tree_of(network) for network in networks.values()]
        sizes = [len(network.buses) for network in networks.values()]
        self._names = list(networks)
        self._feeder = np.repeat(np.arange(len(sizes)), sizes)
        self._starts = np.cumsum([0, *sizes])
        self._feeds = sparse.block_diag(
            [sparse.csr_array((0, 0)), *(t.feeds for t in trees)], "csr"
        )
        self._gain = np.concatenate([[], *(tree.gain for tree in trees)])
        self._impedance_pu = np.concatenate([[], *(tree.impedance_pu for tree in trees)])
        shunts_pu = np.concatenate([[], *(network.shunts_pu() for network in networks.values())])
        self._shunts_pu = shunts_pu * np.abs(self._gain) ** 2

    def sweep(self, head_pu: Phasors, injected_pu: Phasors) -> tuple[dict[str, Phasors], Phasors]:
        """Each feeder's voltages, and the power that it draws at its head."""
        source = voltage = head_pu[self._feeder]
        for _ in range(_MOST_SWEEPS):
            drawn = self._shunts_pu * voltage - np.conj(injected_pu / voltage)
            carried = self._feeds @ drawn
            before, voltage = voltage, source - (self._impedance_pu * carried) @ self._feeds
            moving = ~(np.abs(voltage - before) < _TOLERANCE_PU)
            if not moving.any():
                parts = np.split(voltage * self._gain, self._starts[1:])
                total = np.zeros(len(head_pu), dtype=complex)
                np.add.at(total, self._feeder, drawn)
                return dict(zip(self._names, parts, strict=False)), head_pu * total.conj()
        raise DivergenceError(self._names[self._feeder[moving.argmax()]])
