"""Searches for changes to a scenario with which it runs clean. A change stays if it helps."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Callable

from market.errors import CosimError
from market.logs import get_logger
from scenarios.loading import BuiltScenario
from scenarios.system import TSO, System
from tso_dso_cosim.tools.extremes import (
    Moment,
    setpoints_outside_band,
    troubled_hours,
    troubled_moments,
)
from tso_dso_cosim.tools.suggestions import Changes, setpoints_into_band, suggestions

_Rebuild = Callable[[Changes], BuiltScenario]

_log = get_logger(__name__)
_MAX_TRIALS = 16
_MAX_DAY_TRIALS = 3
_HELPS = 0.9
"""A change must bring its operator's troubles down to this share."""


def section_of(loaded: BuiltScenario, operator: str) -> tuple[str | int, ...]:
    """Return the key of an operator's section. The copies of a DSO share one."""
    if operator == TSO:
        return ("transmission",)
    names = [dso.name for dso in loaded.settings.dsos]
    return "dsos", names.index(max((n for n in names if operator.startswith(n)), key=len))


def dotted_section(loaded: BuiltScenario, operator: str) -> str:
    """Return that key as `overrides` takes it, with a DSO's name where that is plain."""
    if operator == TSO:
        return "transmission"
    index = int(section_of(loaded, operator)[1])
    name = loaded.settings.dsos[index].name
    return f"dsos.{name if name.isidentifier() else index}"


def find_changes(
    loaded: BuiltScenario, moments: list[Moment], hours: list[Moment], rebuild: _Rebuild
) -> tuple[Changes, list[Moment]]:
    """Return changes that mend the extremes, and the hours of the heaviest day still troubled.

    `moments` are the troubled extremes and, if there are none, `hours` the day's troubled hours.
    There are no changes if the search finds none that mend what those show.
    """
    changes = setpoints_into_band(loaded)
    if changes:
        moments = troubled_moments(rebuild(changes).system)
    if changes or moments:
        found = _search(changes, moments, rebuild, troubled_moments, _MAX_TRIALS)
        if found is None:
            return {}, []
        changes = _without_needless(found, rebuild)
        hours = troubled_hours(rebuild(changes).system)
    found = _search(changes, hours, rebuild, _troubles, _MAX_DAY_TRIALS) if hours else changes
    return (changes, hours) if found is None else (found, [])


def _troubles(system: System) -> list[Moment]:
    return troubled_moments(system) + troubled_hours(system)


def _search(
    changes: Changes,
    moments: list[Moment],
    rebuild: _Rebuild,
    trial: Callable[[System], list[Moment]],
    max_trials: int,
) -> Changes | None:
    """Add to the changes until `trial` finds no trouble. `moments` are what it finds with them."""
    loaded = rebuild(changes)
    failed: list[Changes] = []
    for _ in range(max_trials):
        proposals = _next_proposals(loaded, moments, failed)
        if not proposals:
            break
        tried = functools.reduce(merged, proposals.values(), changes)
        _log.info("Trying %s", tried)
        before = _badness(loaded, moments)
        try:
            changed = rebuild(tried)
            left = trial(changed.system)
        except CosimError:
            failed += proposals.values()
            continue
        after = _badness(changed, left)
        if useless := [name for name in proposals if after[name] > _HELPS * before[name]]:
            failed += [proposals[name] for name in useless]
        else:
            changes = tried
            loaded = changed
            moments = left
    return None if moments else changes


def _without_needless(changes: Changes, rebuild: _Rebuild) -> Changes:
    """Drop each change that a later one has made needless at the extremes."""
    for key in list(changes)[:-1][:_MAX_TRIALS]:
        fewer = {other: value for other, value in changes.items() if other != key}
        with contextlib.suppress(CosimError):
            system = rebuild(fewer).system
            if not setpoints_outside_band(system) and not troubled_moments(system):
                changes = fewer
    return changes


def merged(changes: Changes, more: Changes) -> Changes:
    """Add changes to earlier ones. Two mappings under one key are joined."""
    joined = changes | more
    for key in changes.keys() & more.keys():
        if isinstance(changes[key], dict) and isinstance(more[key], dict):
            joined[key] = changes[key] | more[key]
    return joined


def _badness(loaded: BuiltScenario, moments: list[Moment]) -> dict[str, float]:
    badness = defaultdict[str, float](float)
    for moment in moments:
        badness[dotted_section(loaded, moment.operator)] += moment.badness
    return badness


def _next_proposals(
    loaded: BuiltScenario, moments: list[Moment], failed: list[Changes]
) -> dict[str, Changes]:
    """Return, for each troubled section, the first change that has not failed."""
    proposals = {}
    for moment in moments:
        section = dotted_section(loaded, moment.operator)
        if section not in proposals:
            for keys in suggestions(loaded, moment):
                proposal = {f"{section}.{key}": value for key, value in keys.items()}
                if proposal not in failed:
                    proposals[section] = proposal
                    break
    return proposals
