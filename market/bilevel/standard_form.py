"""Rewrites a user's model, on a copy, into the form that the reduction takes.

Variables, rows and objectives are rescaled, so that the units in which they were written do not
matter, and every quadratic cost becomes a sum of squares.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from market.bilevel.admission import require_supported
from market.bilevel.units import Term, choose_units, reach
from market.solver.compiler import linear_terms, objective_of, quadratic_terms
from market.solver.matrix_form import INFINITE, ModelError

_ZERO_EIGENVALUE = 1e-10
"""An eigenvalue below this share of the largest is rounding."""
_SPREAD = 1e4
"""Coefficients that are this near to 1 stand well clear of the solver's tolerances."""
_SOLVABLE = 1e-8, 1e12
"""The range of rescaled coefficients beyond which those tolerances would decide the answer."""
_NEGLIGIBLE = 1e-10
"""A term that can never reach this share of the largest coefficient beside it is rounding."""
_UNNOTICED = 1e-6
"""But not if it can reach this: the other coefficient is then a huge penalty."""

_Product = tuple[Any, Any, float]


class StandardForm:
    """A rescaled copy of a bilevel model, in which every objective is minimised.

    With `paid`, all objectives share one scale, since the followers' payments enter the leader's.
    Raises `ModelError` for a model that cannot be put in this form.
    """

    def __init__(self, model: pyo.Block, followers: Sequence[pyo.Block], *, paid: bool) -> None:
        require_supported(model, followers)
        self.model = model.clone()
        self.copies = ComponentMap()
        """The copy of each of the user's blocks, variables and constraints."""
        for kind in (pyo.Block, pyo.Var, pyo.Constraint):
            originals = model.component_data_objects(kind)
            copies = self.model.component_data_objects(kind)
            self.copies.update(zip(originals, copies, strict=True))
        self.followers = [self.copies[block] for block in followers]
        for block in self.model.component_data_objects(pyo.Block, active=True):
            own = block.component_data_objects(pyo.Objective, active=True, descend_into=False)
            if any(True for _ in own) and block not in ComponentSet(self.followers):
                raise ModelError(f"{block.name} has an objective. List it among the followers.")

        variables = [v for v in self.model.component_data_objects(pyo.Var) if not v.fixed]
        for variable in variables:
            variable.bounds = _finite_limits(*variable.bounds)
        constraints = list(self.model.component_data_objects(pyo.Constraint, active=True))
        rows = [_read_row(row) for row in constraints]
        self.is_contradictory = any(_cross(low, high) for low, _, high in rows)
        """Whether some row has a lower limit above its upper."""
        constant, leader = _read_objective(self.model)
        lower = [_own_terms(block) for block in self.followers]
        payments = [term for terms in lower for term in terms] if paid else []
        self._units = choose_units(
            variables,
            [terms + [Term(end, ()) for end in (low, high) if end] for low, terms, high in rows],
            [leader + payments, *([] if paid else lower)],
        )
        self.units = ComponentMap(
            (v, self._units[copy]) for v, copy in self.copies.items() if copy in self._units
        )
        """For each of the user's unfixed variables, how much of it is 1 of its copy."""
        self._restate_variables()
        self.row_scales = ComponentMap(
            (row, _restate_row(row, low, self._in_units(terms), high))
            for row, (low, terms, high) in zip(constraints, rows, strict=True)
        )
        """What each row of the copy was divided by."""
        self.leader_scale = _leader_scale(self.model, self._in_units(leader + payments))
        """What the leader's objective was divided by, which is positive."""
        self.objective_scales = [
            _restate_follower(block, self._in_units(terms), self.leader_scale if paid else None)
            for block, terms in zip(self.followers, lower, strict=True)
        ]
        """What each follower's objective was divided by, which is negative if it was maximised."""
        _restate_leader(self.model, constant, self._in_units(leader), self.leader_scale)

    def values(self) -> ComponentMap:
        """Return the copy's solution by the user's unfixed variables, with integers rounded."""
        values = ComponentMap()
        for variable, unit in self.units.items():
            value = self.copies[variable].value * unit
            values[variable] = value if variable.is_continuous() else float(round(value))
        return values

    def _restate_variables(self) -> None:
        for variable, unit in self._units.items():
            low, high = variable.bounds
            if not variable.is_continuous():
                low = None if low is None else math.ceil(low - 1e-9)
                high = None if high is None else math.floor(high + 1e-9)
                variable.bounds = low, high
            elif unit != 1:
                variable.domain = pyo.Reals
                variable.bounds = _divided(low, unit), _divided(high, unit)

    def _in_units(self, terms: list[Term]) -> list[Term]:
        return [Term(c * math.prod(self._units[v] for v in own), own) for c, own in terms]


def _read_row(row: Any) -> tuple[float | None, list[Term], float | None]:
    low, terms, high = linear_terms(row)
    if not math.isfinite(terms.constant) or any(map(math.isnan, filter(None, (low, high)))):
        raise ModelError(f"a limit or a constant in {row.name} is not a number. Give it a value.")
    low, high = _finite_limits(low, high)
    return low, _listed(terms, row), high


def _finite_limits(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Leave out a limit that stands for infinity, which rescaling would bring into range."""
    return (
        None if low is None or low <= -INFINITE else low,
        None if high is None or high >= INFINITE else high,
    )


def _cross(low: float | None, high: float | None) -> bool:
    return low is not None and high is not None and low > high


def _read_objective(block: pyo.Block) -> tuple[float, list[Term]]:
    """Return the constant and the terms of a block's objective, for minimising."""
    objective = objective_of(block)
    terms = quadratic_terms(objective)
    if not math.isfinite(terms.constant):
        raise ModelError(f"the constant in {objective.name} is not finite. Give it a value.")
    return terms.constant, _listed(terms, objective)


def _own_terms(block: pyo.Block) -> list[Term]:
    """List a follower's terms that hold a variable of its own. No others affect its choice."""
    own = ComponentSet(block.component_data_objects(pyo.Var))
    return [term for term in _read_objective(block)[1] if any(v in own for v in term.variables)]


def _listed(terms: Any, owner: Any) -> list[Term]:
    """List the nonzero terms of an expression in Pyomo's standard form."""
    listed = [Term(c, (v,)) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)]
    listed += map(Term, terms.quadratic_coefs, terms.quadratic_vars)
    for term in listed:
        if not math.isfinite(term.coefficient):
            cause = f"the coefficient of {_name(term)} in {owner.name} is {term.coefficient}"
            raise ModelError(f"{cause}. Give it a finite value.")
    return [term for term in listed if term.coefficient]


def _name(term: Term) -> str:
    return "*".join(v.name for v in term.variables)


def _divided(limit: float | None, scale: float) -> float | None:
    return None if limit is None else limit / scale


def _significant(terms: list[Term]) -> list[Term]:
    """Leave out the terms that are rounding beside a continuous one, within their bounds."""
    floor = _NEGLIGIBLE * max((abs(c) for c, own in terms if own[0].is_continuous()), default=0)
    floor = min(floor, _UNNOTICED)
    return [t for t in terms if not abs(t.coefficient) * math.prod(map(reach, t.variables)) < floor]


def _scale(owner: Any, terms: list[Term], least: float = 0.0) -> float:
    """Return the divisor for a row or a follower's objective.

    That is its largest coefficient, unless the smallest would then be lost in the tolerances. The
    smallest comes out at no less than `least`.
    """
    terms = _significant(terms)
    sizes = [abs(term.coefficient) for term in terms]
    if not sizes or max(sizes) <= _SPREAD * min(sizes):
        return max(sizes, default=1.0)
    # An integer is exact, so its coefficient may stay large.
    inexact = [abs(c) for c, own in terms if any(v.is_continuous() for v in own)]
    scale = math.sqrt(min(sizes) * max(inexact, default=min(sizes)))
    scale = min(scale, min(sizes) / least) if least else scale
    _require_solvable(owner, terms, scale)
    return scale


def _leader_scale(model: pyo.Block, terms: list[Term]) -> float:
    """Return the divisor for the leader's objective, which is 1 if its coefficients allow."""
    terms = _significant(terms)
    sizes = [abs(term.coefficient) for term in terms]
    if not sizes or (min(sizes) >= 1 / _SPREAD and max(sizes) <= _SPREAD):
        return 1.0
    scale = 2.0 ** round(math.log2(max(min(sizes), min(max(sizes) / 1e7, _SPREAD * min(sizes)))))
    _require_solvable(objective_of(model), terms, scale)
    return scale


def _require_solvable(owner: Any, terms: list[Term], scale: float) -> None:
    least, *_, most = sorted(terms * 2, key=lambda term: abs(term.coefficient))
    if (
        abs(least.coefficient) < _SOLVABLE[0] * scale
        or abs(most.coefficient) > _SOLVABLE[1] * scale
    ):
        raise ModelError(
            f"in {owner.name}, the coefficient of {_name(most)} is too large beside that of "
            f"{_name(least)} to be solved reliably. Lower the one, or leave out the other."
        )


def _restate_row(row: Any, low: float | None, terms: list[Term], high: float | None) -> float:
    """Rewrite a constraint with these terms and limits, and return what it was divided by."""
    if not terms:
        return 1.0
    scale = _scale(row, terms)
    row.set_value((_divided(low, scale), _linear_part(terms, scale), _divided(high, scale)))
    return scale


def _restate_follower(block: pyo.Block, terms: list[Term], scale: float | None) -> float:
    """Rewrite a follower's objective for minimising, and return what it was divided by."""
    objective = objective_of(block)
    own = ComponentSet(block.component_data_objects(pyo.Var))
    # A follower chooses by the differences between its costs, so those too must stand clear.
    scale = scale or _scale(objective, terms, least=1 / _SPREAD)
    products = _products(terms, scale)
    own_products = [p for p in products if p[0] in own and p[1] in own]
    error_template = "a follower's objective is not convex in {}"
    sense = int(objective.sense)
    objective.sense = pyo.minimize
    objective.expr = (
        _linear_part(terms, scale)
        + sum(weight * u * v for u, v, weight in products if u not in own or v not in own)
        + _as_squares(block, own_products, error_template)
    )
    return float(sense * scale)


def _restate_leader(model: pyo.Block, constant: float, terms: list[Term], scale: float) -> None:
    """Rewrite the leader's objective for minimising, with its quadratic part as squares."""
    objective = objective_of(model)
    error_template = (
        "the leader's objective is not convex in {}. If this is a price times a quantity that "
        "a follower pays, leave it out and pass paid=True."
    )
    objective.sense = pyo.minimize
    objective.expr = (
        constant / scale
        + _linear_part(terms, scale)
        + _as_squares(model, _products(terms, scale), error_template)
    )


def _linear_part(terms: list[Term], scale: float) -> Any:
    return sum(c / scale * own[0] for c, own in terms if len(own) == 1)


def _products(terms: list[Term], scale: float) -> list[_Product]:
    return [(own[0], own[1], c / scale) for c, own in terms if len(own) == 2]


def _as_squares(block: pyo.Block, products: list[_Product], error_template: str) -> Any:
    """Return a quadratic form as a sum of squares, by eigendecomposition.

    Each group of variables that multiply each other gets new variables along its principal axes,
    which are added to `block`. If the form is not convex, this raises `ModelError`, with the names
    of the variables at fault put into `error_template`.
    """
    variables = list(ComponentSet(v for product in products for v in product[:2]))
    position = ComponentMap((v, j) for j, v in enumerate(variables))
    half = sparse.lil_array((len(variables), len(variables)))
    for u, v, weight in products:
        half[position[u], position[v]] += weight / 2
    matrix = (half + half.T).tocsr()
    axes = pyo.Block(concrete=True)
    block.add_component(unique_component_name(block, "axes"), axes)
    axes.along = pyo.VarList()
    axes.rows = pyo.ConstraintList()

    squares = []
    count, groups = connected_components(matrix)
    for group in range(count):
        members = np.flatnonzero(groups == group)
        eigenvalues, eigenvectors = np.linalg.eigh(matrix[members][:, members].toarray())
        zero = _ZERO_EIGENVALUE * np.abs(eigenvalues).max()
        for eigenvalue, eigenvector in zip(eigenvalues.tolist(), eigenvectors.T, strict=True):
            axis = [(variables[j], w) for j, w in zip(members, eigenvector.tolist(), strict=True)]
            if eigenvalue < -zero:
                names = ", ".join(v.name for v, w in axis if abs(w) > 1e-6)
                raise ModelError(error_template.format(names))
            if len(axis) == 1:
                squares.append(eigenvalue * axis[0][0] ** 2)
            elif eigenvalue > zero:
                along = axes.along.add()
                axes.rows.add(along == sum(w * v for v, w in axis if abs(w) > 1e-14))
                squares.append(eigenvalue * along**2)
    return sum(squares)
