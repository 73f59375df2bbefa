"""Bounded polytopes of a few dimensions, kept as both their vertices and their facets.

A cut finds its new vertices on the edges that it crosses, which is the double description method:
Fukuda and Prodon (1996), "Double description method revisited", Lecture Notes in Computer
Science 1120.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from market.solver.matrix_form import Indices, Mask, Vector

THIN = 1e-6
"""A point this near a plane lies on it, so no part is cut off that is thinner."""
_MAX_VERTICES = 4000


class TooManyVerticesError(Exception):
    """A cut would give a polytope more vertices than are worth listing."""


@dataclass(frozen=True)
class Polytope:
    """The points with `normals @ x <= offsets`. Each normal has a length of 1."""

    normals: Vector
    offsets: Vector
    vertices: Vector
    """One to a row."""
    touching: Mask
    """By vertex and plane: whether the one lies on the other."""

    @classmethod
    def box(cls, low: Vector, high: Vector) -> Self:
        """Build the box between two corners."""
        size = len(low)
        at_high = np.array(list(itertools.product((False, True), repeat=size)), dtype=bool)
        return cls(
            normals=np.vstack([np.eye(size), -np.eye(size)]),
            offsets=np.concatenate([high, -low]),
            vertices=np.where(at_high, high, low),
            touching=np.hstack([at_high, ~at_high]),
        )

    def contains(self, x: Vector) -> bool:
        """Say whether a point lies inside, or on the boundary."""
        return bool((self.normals @ x <= self.offsets + THIN / 10).all())

    def inner_point(self, rng: np.random.Generator) -> Vector:
        """Return a point well inside, which lies on no given plane except by chance."""
        weights = rng.uniform(1, 3, len(self.vertices))
        point: Vector = weights @ self.vertices / weights.sum()
        return point

    def clipped(
        self, normals: Vector, offsets: Vector
    ) -> tuple["Polytope | None", list["Polytope"]]:
        """Return the part within these half-spaces, if any, and the rest in convex pieces."""
        inside = self
        rest: list[Polytope] = []
        while len(offsets):
            beyond = inside.vertices @ normals.T - offsets
            depths = beyond.max(axis=0)
            k = int(depths.argmax())
            if depths[k] <= THIN:
                break
            if beyond[:, k].min() >= -THIN:
                return None, [*rest, inside]
            inside, outside = inside._split(normals[k], offsets[k], beyond[:, k])
            rest.append(outside)
            normals = normals[depths > THIN]
            offsets = offsets[depths > THIN]
        return inside, rest

    def _split(
        self, normal: Vector, offset: float, beyond: Vector
    ) -> tuple["Polytope", "Polytope"]:
        """Return the parts below and above a plane. `beyond` is each vertex's height over it."""
        size = len(normal)
        below = np.flatnonzero(beyond < -THIN)
        above = np.flatnonzero(beyond > THIN)
        shared = self.touching[below].astype(np.float32) @ self.touching[above].T.astype(np.float32)
        pairs = np.nonzero(shared >= size - 1)
        first, second = self._edges(below[pairs[0]], above[pairs[1]])
        shares = (beyond[first] / (beyond[first] - beyond[second]))[:, None]
        crossings = (1 - shares) * self.vertices[first] + shares * self.vertices[second]
        vertices = np.vstack([self.vertices, crossings])
        heights = np.pad(beyond, (0, len(crossings)))
        touching = np.vstack([self.touching, self.touching[first] & self.touching[second]])
        touching = np.column_stack([touching, np.abs(heights) <= THIN])

        def side(sign: int) -> Polytope:
            kept = sign * heights <= THIN
            facets = touching[kept].sum(axis=0) >= size
            return Polytope(
                normals=np.vstack([self.normals, sign * normal])[facets],
                offsets=np.append(self.offsets, sign * offset)[facets],
                vertices=vertices[kept],
                touching=touching[kept][:, facets],
            )

        return side(1), side(-1)

    def _edges(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        """Keep the pairs of vertices that are edges: no third lies on all of their planes."""
        if len(self.vertices) + len(first) > _MAX_VERTICES:
            raise TooManyVerticesError
        common = (self.touching[first] & self.touching[second]).astype(np.float32)
        on_all = common @ self.touching.T.astype(np.float32) == common.sum(axis=1, keepdims=True)
        is_edge = on_all.sum(axis=1) == 2
        return first[is_edge], second[is_edge]
