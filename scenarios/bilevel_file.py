"""Reads a bilevel problem from JSON, in the form that docs/bilevel.md describes."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import pyomo.environ as pyo
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from scenarios.errors import InputError, Key, KeyedError, did_you_mean
from scenarios.files.text import read_text
from scenarios.files.yaml_file import format_key, line_of
from scenarios.limits import GRID_MB, Magnitude

_NO_LIMIT = 1e20
"""A bound of this size is none, as it is to HiGHS. So is a row that far from its coefficients."""


def _within(magnitude: Magnitude) -> AfterValidator:
    def require(number: float) -> float:
        if fault := magnitude.fault(number):
            raise ValueError(f"found {number:g}, {fault}. Write 0, or choose other units.")
        return number

    return AfterValidator(require)


_Coefficients = list[Annotated[float, _within(Magnitude(1e-18, _NO_LIMIT))]]
# Each row is scaled by itself, so its numbers may be further from 1.
_RowNumbers = list[Annotated[float, _within(Magnitude(1e-18, 1e40))]] | None
_Numbers = _Coefficients | None
_Matrix = list[_Coefficients] | None
_Bounds = list[tuple[float | None, float | None]]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Row(_Part):
    x: _RowNumbers = None
    y: _RowNumbers = None
    sense: Literal["<=", ">=", "=", "=="]
    rhs: float


class _Leader(_Part):
    cx: _Numbers = None
    cy: _Numbers = None
    const: float | None = None
    rows: list[_Row] | None = None


class _Follower(_Part):
    cy: _Numbers = None
    qyy: _Matrix = None
    qxy: _Matrix = None
    rows: list[_Row] | None = None


class _Problem(_Part):
    """The top level of the file. Other keys there, such as a name, are the author's notes."""

    model_config = ConfigDict(extra="ignore")

    x_bounds: _Bounds
    y_bounds: _Bounds
    leader: _Leader
    follower: _Follower


def read_bilevel(path: Path) -> pyo.ConcreteModel:
    """Read a bilevel problem from a JSON file into a Pyomo model.

    The model has the leader's variables `x`, and a block `follower` with the variables `y`. Each
    level has an `objective` to minimise and its constraints in `rows`.
    """
    text = read_text(path, GRID_MB)
    try:
        json.loads(text)
        return _build_model(_Problem.model_validate_json(text))
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}. Check the commas, brackets and quotes."
        raise InputError(f"{path}, line {error.lineno}: {cause}") from error
    except RecursionError:
        raise InputError(f"{path}: nested far too deeply. Flatten it.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"]
        cause = _explain(fault)
    except KeyedError as error:
        key = error.key
        cause = str(error)
    place = f"line {line_of(text, key)}: {format_key(key) or 'the file'}"
    raise InputError(f"{path}, {place}: {cause}")


def _explain(fault: Any) -> str:
    """Put one of pydantic's validation errors into plain words."""
    key = fault["loc"]
    if fault["type"] == "missing":
        return "this is required. Add it."
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "extra_forbidden":
        level = _Leader if key[0] == "leader" else _Follower
        part = _Row if "rows" in key[:-1] else level
        return f"unknown key. {did_you_mean(key[-1], part.model_fields)}"
    return f"the value {fault['msg'].removeprefix('Input ')}."


def _build_model(problem: _Problem) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    follower_block = pyo.Block()
    model.follower = follower_block
    model.x = _variables(problem.x_bounds, "x_bounds")
    follower_block.y = _variables(problem.y_bounds, "y_bounds")
    x = model.x
    y = follower_block.y
    leader = problem.leader
    follower = problem.follower
    model.objective = pyo.Objective(
        expr=_dot(leader.cx, x, ("leader", "cx"))
        + _dot(leader.cy, y, ("leader", "cy"))
        + (leader.const or 0)
    )
    follower_block.objective = pyo.Objective(
        expr=_dot(follower.cy, y, ("follower", "cy"))
        + _bilinear_form(y, follower.qyy, y, ("follower", "qyy")) / 2
        + _bilinear_form(x, follower.qxy, y, ("follower", "qxy"))
    )
    for block, level, rows in (
        (model, "leader", leader.rows),
        (follower_block, "follower", follower.rows),
    ):
        block.rows = pyo.ConstraintList()
        for i, row in enumerate(rows or []):
            body = _dot(row.x, x, (level, "rows", i, "x")) + _dot(row.y, y, (level, "rows", i, "y"))
            lower = None if row.sense == "<=" else row.rhs
            upper = None if row.sense == ">=" else row.rhs
            if abs(row.rhs) >= _NO_LIMIT * max([1.0, *map(abs, [*(row.x or []), *(row.y or [])])]):
                _require_reachable(lower, upper, (level, "rows", i, "rhs"))
            else:
                block.rows.add((lower, body, upper))
    return model


def _require_reachable(lower: float | None, upper: float | None, key: Key) -> None:
    if (lower or 0) >= _NO_LIMIT or (upper or 0) <= -_NO_LIMIT:
        cause = f"a size of {_NO_LIMIT:g} or more is infinite, so nothing meets this limit"
        raise KeyedError(key, f"{cause}. Check its sign and its unit.")


def _variables(bounds: _Bounds, key: str) -> pyo.Var:
    for j, (lower, upper) in enumerate(bounds):
        if lower is not None and upper is not None and lower > upper:
            raise KeyedError(
                (key, j), f"{lower:g} is above {upper:g}. Write the lower bound first."
            )
        _require_reachable(lower, upper, (key, j))
    return pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])


def _dot(numbers: _Numbers, variables: pyo.Var, key: Key) -> Any:
    _require_size(numbers, variables, key)
    return sum(number * variables[j] for j, number in enumerate(numbers or []))


def _bilinear_form(left: pyo.Var, matrix: _Matrix, right: pyo.Var, key: Key) -> Any:
    """Return the expression leftᵀ · matrix · right, which is 0 without a matrix."""
    _require_size(matrix, left, key)
    return sum(left[i] * _dot(row, right, (*key, i)) for i, row in enumerate(matrix or []))


def _require_size(entries: list[Any] | None, variables: pyo.Var, key: Key) -> None:
    if entries is not None and len(entries) != len(variables):
        raise KeyedError(
            key,
            f"has {len(entries)} entries, and {variables.local_name}_bounds has {len(variables)}. "
            "Give one for each variable.",
        )
