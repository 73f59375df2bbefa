"""The public function that solves a bilevel problem, and its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from market.bilevel.stackelberg import StackelbergGame
from market.bilevel.standard_form import StandardForm
from market.bilevel.verification import OUT_OF_SCALE, require_feasible
from market.solver.compiler import objective_of, quadratic_terms
from market.solver.matrix_form import InfeasibleError, SolverError, UnboundedError

_ROUNDING = 1e-9
_REGRET = 1e-6
"""The share of its objective's terms that a follower may gain by rounding."""


@dataclass(frozen=True)
class Result:
    """The outcome of solving a bilevel problem, with the certificate of its quality.

    For an infeasible or unbounded problem, only `status` is set.

    Attributes:
        status: `"optimal"` if the gap is within the tolerance, `"limit"` if the search stopped
            with a larger one, or else `"infeasible"` or `"unbounded"`.
        leader_objective: The leader's objective at the loaded point, minimised or maximised as in
            the model. With `paid`, it includes the followers' payments.
        bound: A proven bound on that objective: no decision of the leader does better. It is
            infinite if the search stopped before proving any.
        gap: The distance between `leader_objective` and `bound`, which is never negative.
        regret: The most that any follower gains by solving its own problem afresh at the leader's
            decision, in the units of its own objective.
        duals: For each active constraint of a follower, the rise in that follower's objective per
            unit of the constraint's bound.
    """

    status: Literal["optimal", "limit", "infeasible", "unbounded"]
    leader_objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    regret: float | None = None
    duals: ComponentMap = field(default_factory=ComponentMap, repr=False)


def solve(
    model: pyo.Block,
    followers: Sequence[pyo.Block],
    *,
    paid: bool = False,
    tolerance: float = 1e-6,
    node_limit: int = 10_000,
) -> Result:
    """Solve a bilevel problem to global optimality, and load the solution into its variables.

    The followers are replaced by their KKT conditions, and the resulting MPEC is solved by
    branch-and-bound, with no big-M to choose. The formulation is the optimistic one: a follower's
    ties go to the leader. Either level may maximise. Only the variables' values change in `model`.

    Args:
        model: A Pyomo model with linear constraints. Its own objective, which is linear or convex
            quadratic, is the leader's. So are all variables and constraints outside the
            followers, and those variables may be integer.
        followers: Blocks inside `model`, each with its own continuous variables, its constraints
            and one objective. That objective is linear or convex quadratic in the follower's own
            variables, plus their products with the leader's. No follower may use another's.
        paid: Whether the leader also receives what the followers pay it. That is each term of
            their objectives in which a leader's variable multiplies their own, and the leader's
            variables in their constraints, valued at the duals. Leave these payments out of the
            leader's objective.
        tolerance: The largest gap of an optimal result, in the units of the leader's objective.
        node_limit: The most nodes for each of the two branch-and-bound searches.

    Returns:
        The status, the leader's objective, its proven bound and the followers' duals. If the
        problem is infeasible or unbounded, the status says so and nothing is loaded.

    Raises:
        ValueError: If `tolerance` or `node_limit` is not positive.
        ModelError: If the model is not of the form above.
        SolverError: If the search stops with neither a solution nor a proof that there is none,
            as it may at `node_limit`, if HiGHS fails, or if the answer does not pass the check
            against the model's own constraints. Nothing is loaded then.

    Example:
        A seller with a cost of 2 sets the price for a buyer:

        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.price = pyo.Var(bounds=(0, 20))
        >>> model.buyer = pyo.Block()
        >>> mw = model.buyer.mw = pyo.Var(bounds=(0, None))
        >>> model.buyer.cost = pyo.Objective(expr=model.price * mw - 10 * mw + mw**2 / 2)
        >>> model.cost = pyo.Objective(expr=2 * mw)
        >>> result = solve(model, [model.buyer], paid=True)
        >>> result.status, round(model.price.value, 6), round(result.leader_objective, 6)
        ('optimal', 6.0, -16.0)
    """
    if not tolerance > 0 or node_limit < 1:
        raise ValueError("tolerance and node_limit must be positive")
    form = StandardForm(model, followers, paid=paid)
    if form.is_contradictory:
        return Result("infeasible")
    scale = form.leader_scale
    # A tiny objective is searched as finely as any other, and a huge one no finer than rounding.
    scaled_tolerance = max(tolerance / max(1.0, scale), min(tolerance, _ROUNDING))
    try:
        game = StackelbergGame(form.model, form.followers, paid=paid)
        cost, bound = (scale * end for end in game.solve(scaled_tolerance, node_limit))
    except InfeasibleError:
        return Result("infeasible")
    except UnboundedError:
        return Result("unbounded")

    values = form.values()
    require_feasible(model, values, form.units)
    duals = _follower_duals(followers, form, game)
    regret = _largest_regret(form, game)
    for variable, value in values.items():
        variable.set_value(value, skip_validation=True)
    sense = int(objective_of(model).sense)
    closed = cost - bound <= tolerance + _ROUNDING * abs(cost)
    return Result(
        status="optimal" if closed else "limit",
        leader_objective=sense * cost + 0.0,
        bound=sense * bound + 0.0,
        gap=cost - bound,
        regret=regret,
        duals=duals,
    )


def _follower_duals(
    followers: Sequence[pyo.Block], form: StandardForm, game: StackelbergGame
) -> ComponentMap:
    """Return the duals of the user's own constraints, with the standard form's scaling undone."""
    duals = ComponentMap()
    for block, scale in zip(followers, form.objective_scales, strict=True):
        for row in block.component_data_objects(pyo.Constraint, active=True):
            copy = form.copies[row]
            duals[row] = game.follower_dual(copy) * scale / form.row_scales[copy] + 0.0
    return duals


def _largest_regret(form: StandardForm, game: StackelbergGame) -> float:
    """Solve the followers afresh, on the model's copy, and return the most that any gains.

    Raises `SolverError` if that is more than rounding, since the point is then no solution.
    """
    anticipated = [pyo.value(objective_of(block)) for block in form.followers]
    allowed = [
        _REGRET * (_size_of_terms(block) + 1 / max(1.0, abs(scale)))
        for block, scale in zip(form.followers, form.objective_scales, strict=True)
    ]
    try:
        game.load_best_response()
    except (InfeasibleError, UnboundedError) as error:
        cause = f"at the best point found, a follower has no answer: {error}"
        raise SolverError(f"{cause}. {OUT_OF_SCALE}") from error
    regret = 0.0
    for k, block in enumerate(form.followers):
        gain = anticipated[k] - pyo.value(objective_of(block))
        regret = max(regret, abs(form.objective_scales[k]) * gain)
        if gain > allowed[k]:
            cause = f"at the best point found, {block.name} could still gain {regret:.3g}"
            raise SolverError(f"{cause}. {OUT_OF_SCALE}")
    return regret


def _size_of_terms(block: pyo.Block) -> float:
    """Return the summed sizes of the terms in a follower's objective."""
    terms = quadratic_terms(objective_of(block))
    linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    products = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
    sizes = [abs(c * v.value) for c, v in linear]
    return float(sum(sizes) + sum(abs(c * u.value * v.value) for c, (u, v) in products))
