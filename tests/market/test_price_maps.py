"""The geometry behind a leading DSO's search, against Qhull and against solving point by point."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import ConvexHull

from market.solver.highs import Solver
from market.solver.intervals import bounds_near
from market.solver.matrix_form import Program
from market.solver.multiparametric import critical_regions
from market.solver.polytope import Polytope

seeds = st.integers(0, 10_000)


def market(rng, products=2, sellers=5):
    """Sellers with ties in price and shared capacities. The first columns are the demands."""
    size = products * (sellers + 2)
    supply = np.hstack([-np.eye(products), np.tile(np.eye(products), sellers + 1)])
    shared = np.pad(np.kron(np.eye(sellers), np.ones(products)), ((0, 0), (products, products)))
    cost = np.concatenate([[0] * products, rng.integers(1, 5, products * sellers), [50] * products])
    square = rng.choice([0, 0, 0.3], size)
    square[:products] = 0
    return Program(
        cost=cost.astype(float),
        square=square,
        offset=0.0,
        matrix=sparse.csr_array(np.vstack([supply, shared])),
        row_low=np.concatenate([np.zeros(products), np.full(sellers, -np.inf)]),
        row_high=np.concatenate([np.zeros(products), rng.integers(1, 5, sellers)]),
        low=np.zeros(size),
        high=np.full(size, 20.0),
        integer=np.zeros(size, dtype=bool),
    )


def at(program, demand):
    low, high = program.low.copy(), program.high.copy()
    low[: len(demand)] = high[: len(demand)] = demand
    return program.replace(low=low, high=high)


@given(seeds, st.integers(2, 4))
def test_cuts_through_vertices_lose_no_volume_and_list_only_vertices(seed, size):
    rng = np.random.default_rng(seed)
    normals = rng.integers(-1, 2, (6, size))
    normals = normals[normals.any(axis=1)]
    lengths = np.linalg.norm(normals, axis=1)
    box = Polytope.box(-np.ones(size), np.ones(size))
    inside, rest = box.clipped(
        normals / lengths[:, None], rng.integers(0, 2, len(lengths)) / lengths
    )
    pieces = [inside, *rest] if inside else rest
    volume = sum(ConvexHull(piece.vertices, qhull_options="QJ").volume for piece in pieces)
    assert volume == pytest.approx(2**size)
    for piece in pieces:
        assert len(np.unique(piece.vertices.round(6) + 0.0, axis=0)) == len(piece.vertices)
        assert all(np.linalg.matrix_rank(piece.normals[on]) == size for on in piece.touching)


@settings(max_examples=10)
@given(seeds, st.integers(1, 3))
def test_the_regions_give_the_optimum_and_the_price_everywhere(seed, products):
    rng = np.random.default_rng(seed)
    program = market(rng, products)
    regions = critical_regions(
        program, np.arange(products), np.zeros(products), np.full(products, 8.0), 500
    )
    for demand in rng.uniform(0, 8, (8, products)):
        found = Solver(at(program, demand)).solve()
        region = next(region for region in regions if region.polytope.contains(demand))
        assert program.value(region.optimum @ [1, *demand]) == pytest.approx(found.value, abs=1e-5)
        assert region.gradient @ [1, *demand] == pytest.approx(found.row_duals[:products], abs=1e-4)


@given(seeds)
def test_no_point_within_the_allowance_lies_outside_the_bounds(seed):
    rng = np.random.default_rng(seed)
    program = at(market(rng), rng.uniform(0, 8, 2))
    optimum = Solver(program).solve()
    other = Solver(program.replace(cost=program.cost + rng.normal(0, 1, len(program.cost)))).solve()
    low, high = bounds_near(program, optimum, program.value(other.x) - optimum.value + 1e-6)
    assert (low - 1e-6 <= other.x).all()
    assert (other.x <= high + 1e-6).all()
    assert (high - low).sum() < (program.high - program.low).sum() / 2
