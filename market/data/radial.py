"""The tree of a radial feeder, shared by LinDistFlow and the backward/forward sweep."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.data.network import Network


@dataclass(frozen=True)
class Tree:
    """A feeder with its transformers taken out, by referring everything to the slack's side."""

    feeds: sparse.csr_array
    """The path matrix, branch by bus: 1 where the branch lies between the bus and its slack."""
    gain: NDArray[np.complex128]
    """Each bus's voltage over its slack's, at no load."""
    impedance_pu: NDArray[np.complex128]
    """Each branch's series impedance, referred to the slack's side."""


def build_tree(network: Network) -> Tree:
    """Build the tree of a radial feeder, or one for each island. No branch feeds a dead bus."""
    gain = np.ones(len(network.buses), dtype=complex)
    paths: dict[int, list[int]] = {slack: [] for slack in network.slacks}
    for bus, (parent, k) in network.parents().items():
        branch = network.branches[k]
        paths[bus] = [*paths[parent], k]
        gain[bus] = gain[parent] / branch.tap if branch.to_bus == bus else gain[parent] * branch.tap

    rows = [k for path in paths.values() for k in path]
    columns = [bus for bus, path in paths.items() for _ in path]
    shape = len(network.branches), len(network.buses)
    impedance = [complex(b.r_pu, b.x_pu) / abs(gain[b.to_bus]) ** 2 for b in network.branches]
    feeds = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
    return Tree(feeds, gain, np.array(impedance, dtype=complex))
