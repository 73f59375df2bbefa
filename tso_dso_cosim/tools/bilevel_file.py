"""Solves a bilevel problem that is given as a file."""

import math
import os
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from market.bilevel import ModelError, solve
from scenarios import InputError
from scenarios.bilevel_file import read_bilevel


class BilevelAnswer(BaseModel):
    """The solution of a bilevel problem from a file. A value that does not exist is `None`.

    Attributes:
        status: `"optimal"`, `"limit"` (the search stopped with a gap), `"infeasible"` or
            `"unbounded"`. The last two set nothing else.
        leader_objective: The leader's objective at `x` and `y`.
        x: The values of the leader's variables.
        y: The values of the follower's variables.
        bound: A proven lower bound on the leader's objective, if it is finite.
        gap: The distance from `leader_objective` to `bound`.
        regret: The most that the follower gains by solving its own problem afresh at `x`.
    """

    model_config = ConfigDict(frozen=True)

    status: str
    leader_objective: float | None
    x: list[float] | None
    y: list[float] | None
    bound: float | None
    gap: float | None
    regret: float | None


def solve_bilevel_file(
    file: str | os.PathLike[str], *, tolerance: float = 1e-6, node_limit: int = 10_000
) -> BilevelAnswer:
    """Solve a bilevel problem with a linear or convex quadratic follower, from a JSON file.

    Where the follower has several best answers, the leader's favourite counts (the optimistic
    case).

    Args:
        file: The problem, in the form of docs/bilevel.md.
        tolerance: The largest gap of an optimal result, in the units of the leader's objective.
        node_limit: The most nodes for each of the two branch-and-bound searches.

    Returns:
        The status, with the solution and its bound. An infeasible or unbounded problem is a status,
        and raises nothing.

    Raises:
        InputError: If the file cannot be read or is malformed, if the follower is not convex, or if
            the coefficients of a row lie too far apart.
        SolverError: If the search stops with neither a solution nor a proof that there is none,
            or if the answer does not pass the check against the file's own rows.
    """
    model = read_bilevel(Path(file))
    try:
        result = solve(model, [model.follower], tolerance=tolerance, node_limit=node_limit)
    except ModelError as error:
        cause = str(error)
        if "not convex" in cause:
            cause = f"follower.qyy: {cause}. Make it positive semidefinite."
        raise InputError(f"{file}: {cause}") from None
    solved = result.leader_objective is not None
    bounded = result.bound is not None and math.isfinite(result.bound)
    return BilevelAnswer(
        status=result.status,
        leader_objective=result.leader_objective,
        x=[v.value for v in model.x.values()] if solved else None,
        y=[v.value for v in model.follower.y.values()] if solved else None,
        bound=result.bound if bounded else None,
        gap=result.gap if bounded else None,
        regret=result.regret,
    )
