"""Refuses any part of a user's model that the reduction would otherwise ignore or misread."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from market.solver.matrix_form import ModelError

_MODELLED = (pyo.Block, pyo.Var, pyo.Constraint, pyo.Objective)
_INERT = (
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression),
    *(pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
)
"""These restrict nothing by themselves."""
_SOS_SUFFIXES = "sosno", "ref"
"""The suffixes by which some solvers are told of special ordered sets."""
_AS_ROWS = "Write it as linear constraints, with binary variables of the leader if need be."


def require_supported(model: pyo.Block, followers: Sequence[pyo.Block]) -> None:
    """Raise `ModelError` unless all that is active in the model is of a kind that is modelled."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        raise ModelError("the model must be a ConcreteModel, or an instance of an AbstractModel")
    for block in model.block_data_objects(active=True):
        for component in block.component_objects(active=True, descend_into=False):
            _require_known_kind(component)
    _require_disjoint(model, followers)
    variables = ComponentSet(model.component_data_objects(pyo.Var))
    for variable in variables:
        _require_interval(variable)
    for user in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        for variable in identify_variables(user.expr):
            if variable.fixed and variable.value is None:
                raise ModelError(f"{variable.name} is fixed without a value. Give it one.")
            if not variable.fixed and variable not in variables:
                cause = f"{user.name} uses {variable.name}, which is no part of the model"
                raise ModelError(f"{cause}. Declare it in the model or a follower, or fix it.")


def _require_known_kind(component: Any) -> None:
    kind = component.ctype
    if kind is pyo.Suffix and component.local_name in _SOS_SUFFIXES and len(component):
        kind = pyo.SOSConstraint
    if kind in _MODELLED or kind in _INERT:
        return
    remedy = _AS_ROWS
    if isinstance(component.parent_block().parent_component(), pyo.Piecewise):
        remedy = "Give the Piecewise another pw_repn, such as 'INC'."
    raise ModelError(f"{component.name} is a {kind.__name__}, which is not supported. {remedy}")


def _require_disjoint(model: pyo.Block, followers: Sequence[pyo.Block]) -> None:
    """Raise `ModelError` unless the followers are separate blocks inside the model."""
    blocks = ComponentSet(model.component_data_objects(pyo.Block))
    taken = ComponentSet()
    for block in followers:
        if block not in blocks:
            raise ModelError(f"follower {block.name} is not a single block inside the model")
        inside = ComponentSet(block.block_data_objects())
        for inner in inside:
            if inner in taken:
                raise ModelError(f"{inner.name} is listed twice, or lies inside another follower")
            taken.add(inner)
        for part in block.component_data_objects(_MODELLED):
            if part.parent_block() not in inside:
                cause = f"{block.name} holds a Reference to {part.name}, which is not its own"
                raise ModelError(f"{cause}. Use the component itself.")


def _require_interval(variable: Any) -> None:
    """Raise `ModelError` unless the variable may take all numbers, or all integers, in a range."""
    if variable.fixed:
        value = variable.value
        low, high = variable.bounds
        beyond = value is not None and (
            (low is not None and value < low - 1e-9 * max(1, abs(low)))
            or (high is not None and value > high + 1e-9 * max(1, abs(high)))
            or (variable.is_integer() and abs(value - round(value)) > 1e-6)
        )
        if beyond:
            cause = f"{variable.name} is fixed at {value:g}, outside its bounds or its domain"
            raise ModelError(f"{cause}. Change the one or the other.")
        return
    start, _, step = variable.domain.get_interval()
    is_range = step == 0 or (step == 1 and (start is None or start == math.floor(start)))
    if not is_range:
        cause = f"the domain of {variable.name} is not a range of real numbers or of integers"
        raise ModelError(f"{cause}. Use Reals or Integers, and constraints for the steps or gaps.")
