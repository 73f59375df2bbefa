"""Helpers for building many Pyomo models quickly."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

FREE = None, None
"""The bounds of a variable that may take any value."""
POSITIVE = 0, None
"""The bounds of a variable that may not be negative."""


def variables(bounds: Mapping[Any, tuple[float | None, float | None]], **kind: Any) -> pyo.Var:
    """Return an indexed variable with these keys and bounds. `kind` is passed on to `pyo.Var`.

    It is keyed like a dictionary, which builds four times faster than indexing by a Pyomo set.
    """
    variable = pyo.Var(pyo.Any, dense=False, **kind)
    variable.construct()
    for key, key_bounds in bounds.items():
        variable[key].bounds = key_bounds
    return variable


def constraints() -> pyo.Constraint:
    """Return an empty indexed constraint, to which rows can be assigned under any key."""
    return pyo.Constraint(pyo.Any)


def add_blocks(model: pyo.Block, blocks: Mapping[str, pyo.Block]) -> None:
    """Attach the blocks to `model` under numbers, since a user's name for a DSO may be anything."""
    for k, block in enumerate(blocks.values()):
        model.add_component(f"dso_{k}", block)


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Make Python collect garbage less often while the context lasts.

    At its usual pace, it spends a quarter of a run scanning models that are still in use.
    """
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 5, 5)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
