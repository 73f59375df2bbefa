"""Explains a system that cannot work, and says what to change."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scenarios.loading import BuiltScenario, build_scenario
from scenarios.system import TSO
from simulators.failures import RoundError
from tso_dso_cosim.execution.outside_code import consent_needed
from tso_dso_cosim.tools.extremes import (
    SMALL_BUSES,
    Moment,
    ac_problems,
    is_small,
    is_steady,
    troubled_hours,
    troubled_moments,
)
from tso_dso_cosim.tools.market_problems import Problem, market_problems
from tso_dso_cosim.tools.remedies import dotted_section, find_changes, merged, section_of
from tso_dso_cosim.tools.suggestions import Changes


@dataclass(frozen=True)
class Findings:
    """What `check` has found in a valid scenario.

    Attributes:
        name: The scenario's name.
        days: The number of market days.
        notes: What was assumed about the scenario's files, or left out of them.
        problems: Why a run would shed load, leave a surplus, miss a limit or fail, each with its
            place in the scenario and a remedy. The scenario can be run all the same.
        changes: Values by dotted key, to pass as `overrides`, with which nothing is found. It is
            empty if there is no problem, or if no such values were found.
    """

    name: str
    days: int
    notes: list[str]
    problems: list[str]
    changes: dict[str, Any] = field(default_factory=dict)


def check(
    scenario: str | os.PathLike[str],
    *,
    days: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Findings:
    """Read a scenario with its grids and series, and look for problems that no market could cure.

    Each feeder is cleared alone on the days of its highest and its lowest load. The whole system
    is then planned, delivered and corrected in AC at the extremes of its load, and if it is small,
    through its heaviest day. If that goes wrong, changes to the scenario are tried until it does
    not. Outages and forecast errors are not tried, so a run may shed load even if nothing is found.
    No file is written.

    Args:
        scenario: The path of a YAML file, or a name from `bundled_scenarios`.
        days: The number of market days, in place of the scenario's.
        overrides: Values in place of the scenario's, by dotted key, as for `load_scenario`.

    Returns:
        The problems, if any, and notes on how the scenario's files were understood.

    Raises:
        InputError: If the scenario, or a file that it names, is missing or faulty.
        SolverError: If the solver fails, or the whole system's market is infeasible although no
            feeder has a problem.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> cosim.check("ieee30").problems
        []
    """

    def build(changes: Changes) -> BuiltScenario:
        return build_scenario(scenario, days=days, overrides=_with(overrides or {}, changes))

    loaded = build({})
    problems = market_problems(loaded.system)
    changes: Changes = {}
    left: list[Moment] = []
    if not any(problem.kind in ("infeasible", "supply") for problem in problems):
        try:
            moments = troubled_moments(loaded.system)
            hours = [] if moments else troubled_hours(loaded.system)
            changes, left = find_changes(loaded, moments, hours, build)
            in_ac = ac_problems(loaded, moments + hours)
        except RoundError as error:
            in_ac = [Problem(TSO, "infeasible", str(error.__cause__), "A run would stop there.")]
        known = {(problem.operator, problem.kind) for problem in problems}
        problems += [problem for problem in in_ac if (problem.operator, problem.kind) not in known]
    if changes and market_problems(build(changes).system):
        changes = {}
    # The copies of a DSO share a section, and so a remedy.
    firsts: dict[tuple[str, str], Problem] = {}
    for problem in problems:
        firsts.setdefault((dotted_section(loaded, problem.operator), problem.kind), problem)
    problems = list(firsts.values())
    sentences = [_describe(loaded, problem, problems, changes) for problem in problems]
    if changes and left:
        for problem in ac_problems(build(changes), left):
            still = f"with those changes, still {problem.cause} {problem.remedy}"
            sentences.append(loaded.source.locate(section_of(loaded, problem.operator), still))
        changes = {}
    notes = [*loaded.notes, *consent_needed(loaded)]
    if not is_small(loaded.system) and not is_steady(loaded.system):
        notes.append(
            f"the system has more than {SMALL_BUSES} buses, so its extremes were tried, but no "
            "whole day with its ramps, starts and stores."
        )
    return Findings(loaded.name, loaded.days, notes, sentences, changes)


def _with(overrides: Mapping[str, Any], changes: Changes) -> Changes:
    """Return the overrides and then the changes, of which a mapping adds to one that is there."""
    kept = {key: value for key, value in overrides.items() if key not in changes}
    return kept | merged({k: v for k, v in overrides.items() if k in changes}, changes)


def _describe(
    loaded: BuiltScenario, problem: Problem, problems: list[Problem], changes: Changes
) -> str:
    """Place a problem in the scenario. Any changes to its section are its remedy."""
    section = dotted_section(loaded, problem.operator)
    by_section = {dotted_section(loaded, other.operator): other for other in problems}
    own = {
        key.removeprefix(f"{section}."): value
        for key, value in changes.items()
        if key.startswith(f"{section}.")
        or (problem is problems[-1] and not key.startswith(tuple(f"{s}." for s in by_section)))
    }
    remedy = problem.remedy
    if own:
        values = [f"`{key}: {_as_yaml(value)}`" for key, value in own.items()]
        remedy = f"Set {', '.join(values)}."
    elif changes:
        remedy = "The other changes mend this too."
    return loaded.source.locate(section_of(loaded, problem.operator), f"{problem.cause} {remedy}")


def as_options(changes: Changes) -> str:
    """Write changes as options for the command line."""
    return " ".join(f'--set "{key}={_as_yaml(value)}"' for key, value in changes.items())


def _as_key(name: str) -> str:
    """Write a name as a key of a YAML mapping, in quotes unless it is plainly read as itself."""
    is_plain = re.fullmatch(
        r"0|[1-9]\d*|\d+-\d+|(?!(?i:true|false|null)$)[A-Za-z][\w -]*(?<! )", name
    )
    return name if is_plain else "'" + name.replace("'", "''") + "'"


def _as_yaml(value: Any) -> str:
    """Write a change's value on one line, as a scenario or `--set` takes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_key(k)}: {_as_yaml(own)}" for k, own in value.items()) + "}"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)
