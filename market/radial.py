"""The tree of a radial feeder, shared by LinDistFlow and the backward/forward sweep."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.network import Network


class MeshedError(ValueError):
    """The feeder has a loop. The argument names a branch on it."""


@dataclass(frozen=True)
class Tree:
    """A feeder with its transformers taken out, by referring everything to the root's side."""

    feeds: sparse.csr_array
    """Branch by bus: 1 where the branch lies between the root and the bus."""
    gain: NDArray[np.complex128]
    """Each bus's voltage over the root's, at no load."""
    impedance_pu: NDArray[np.complex128]


def tree_of(network: Network) -> Tree:
    touching: list[list[int]] = [[] for _ in network.buses]
    for k, branch in enumerate(network.branches):
        touching[branch.from_bus].append(k)
        touching[branch.to_bus].append(k)

    gain = np.ones(len(network.buses), dtype=complex)
    paths: dict[int, list[int]] = {network.root: []}
    reached = [network.root]
    for bus in reached:
        for k in touching[bus]:
            if paths[bus][-1:] == [k]:
                continue
            branch = network.branches[k]
            outward = branch.from_bus == bus
            child = branch.to_bus if outward else branch.from_bus
            if child in paths:
                raise MeshedError(branch.name)
            paths[child] = [*paths[bus], k]
            gain[child] = gain[bus] / branch.tap if outward else gain[bus] * branch.tap
            reached.append(child)

    rows = [k for path in paths.values() for k in path]
    columns = [bus for bus, path in paths.items() for _ in path]
    shape = len(network.branches), len(network.buses)
    impedance = [complex(b.r_pu, b.x_pu) / abs(gain[b.to_bus]) ** 2 for b in network.branches]
    feeds = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
    return Tree(feeds, gain, np.array(impedance, dtype=complex))
