"""Traces each period that loses load or breaks a limit, in a month of `ieee30` with many outages.

python -m benchmarks.outages [--days N] [--arrangement A]    run the month, and trace it
python -m benchmarks.outages --from FOLDER                   trace a stored run's finished days

An AC optimal power flow finds the least load that each period had to lose. The run's own
restrictions are then added one by one, and each is charged with the load that it adds.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.optimal_power_flow import NO_SOLUTION, Optimum, solve
from benchmarks.stored_periods import VIOLATIONS, Freedom, Period, troubled_periods
from scenarios.system import TSO
from tso_dso_cosim import open_run, run

_OUTAGES = [
    (TSO, ["generators", "wind_farms"], 120, 10),
    (TSO, ["branches"], 800, 6),
    ("town", ["generators", "storage", "flexible_loads", "branches"], 400, 6),
    ("valley", ["generators", "pv", "flexible_loads"], 200, 6),
    ("rural", ["generators", "storage", "branches"], 2000, 6),
]
_OUTAGE_KEYS = "operator", "elements", "mean_up_h", "mean_repair_h"
_NOTICEABLE_MW = 0.005

DEAD = "no path to a source"
LEAST = "the least that any dispatch loses"
EMPTY = "an empty store"
MINIMUM_TIME = "a unit's minimum time"
DEAR_START = "a start that costs more than it saves"
COMMITMENT = "a start or a stop that was missed"
RAMP = "a unit's ramp"
KEPT = "a store that kept its energy"
PRO_RATA = "a feeder sheds pro rata"
DEAR_REDISPATCH = "redispatch that costs more than it saves"
LINEAR = "linear limits and cuts"
UNSOLVED = "no optimal power flow was found"
_UNAVOIDABLE = DEAD, LEAST
_ABOVE = EMPTY, MINIMUM_TIME, DEAR_START, COMMITMENT, RAMP, KEPT, PRO_RATA, DEAR_REDISPATCH, LINEAR


@dataclass(frozen=True)
class Verdict:
    """Why one period was troubled.

    Attributes:
        mw: The load that it lost, by cause.
        spared_mw: How much less the least is if the generators' voltage setpoints are free.
        cure: What would have kept the limits, if the run broke any.
        undercut_mw: How much less the run lost than the least, which is then cut down to that.
    """

    period: Period
    mw: dict[str, float]
    spared_mw: float
    cure: str | None
    undercut_mw: float = 0.0


class _Trial:
    """The optimal power flows of one period, each solved once."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._solved: dict[str, Optimum] = {}
        self._lost_mw = period.lost_mw - period.dead_mw

    def verdict(self) -> Verdict:
        """Split the period's lost load by cause, and say what would have kept the limits."""
        period = self._period
        mw = {DEAD: period.dead_mw}
        breaks_limit = period.events.kind.isin(VIOLATIONS).any()
        if self._lost_mw < _NOTICEABLE_MW and not breaks_limit:
            return Verdict(period, mw, 0.0, None)
        best = self._best_commitment(frozenset())
        steps = list(self._steps(best))
        if self._lost_mw >= _NOTICEABLE_MW:
            mw |= self._split(steps)
        free = [Freedom(on, free_setpoints=True) for on in (best.running, frozenset(period.units))]
        free_mw = min(self._solve(freedom).lost_mw for freedom in free)
        spared_mw = max(0.0, mw.get(LEAST, 0.0) - free_mw)
        if breaks_limit:
            return Verdict(period, mw, spared_mw, self._cure(steps, free))
        undercut_mw = 0.0 if UNSOLVED in mw else self._solve(best).lost_mw - mw[LEAST]
        return Verdict(period, mw, spared_mw, None, max(0.0, undercut_mw))

    def _solve(self, freedom: Freedom) -> Optimum:
        problem = self._period.problem(freedom)
        key = repr((problem.controls, problem.regulators, problem.value_of_lost_load))
        if key not in self._solved:
            self._solved[key] = solve(problem)
        return self._solved[key]

    def _best_commitment(self, bound: frozenset[str]) -> Freedom:
        """Start or stop one unit at a time for as long as that helps, but none that is bound."""
        period = self._period
        free = period.units.keys() - bound
        best = period.running
        candidates = [best | free]
        while (objective := self._solve(Freedom(best)).objective) > _NOTICEABLE_MW:
            candidates += [best ^ {name} for name in sorted(free)]
            better = min(candidates, key=lambda on: self._solve(Freedom(on)).objective)
            if self._solve(Freedom(better)).objective >= objective - _NOTICEABLE_MW:
                break
            best = better
        return Freedom(best)

    def _steps(self, best: Freedom) -> Iterator[tuple[str, Freedom]]:
        """Yield ever less freedom, each with the cause of whatever more it loses."""
        period = self._period
        yield LEAST, best
        yield EMPTY, replace(best, stored_energy=True)
        allowed = replace(self._best_commitment(period.bound_units()), stored_energy=True)
        yield MINIMUM_TIME, allowed
        freedom = replace(allowed, running=period.running)
        started = [period.units[name] for name in allowed.running - period.running]
        first_hour_cost = sum(unit.start_up_cost + unit.no_load_cost_per_h for unit in started)
        saved_mw = self._solve(freedom).lost_mw - self._solve(allowed).lost_mw
        is_dear = saved_mw * period.value_of_lost_load < first_hour_cost
        yield DEAR_START if is_dear else COMMITMENT, freedom
        for cause, restriction in (
            (RAMP, "ramps"),
            (KEPT, "stores_as_run"),
            (PRO_RATA, "pro_rata"),
            (DEAR_REDISPATCH, "at_least_cost"),
        ):
            freedom = replace(freedom, **{restriction: True})
            yield cause, freedom

    def _split(self, steps: list[tuple[str, Freedom]]) -> dict[str, float]:
        """Charge each step with what it adds, up to what the run lost."""
        mw = {}
        explained_mw = 0.0
        for cause, freedom in steps:
            if explained_mw == self._lost_mw:
                break
            optimum = self._solve(freedom)
            if optimum is NO_SOLUTION:
                return mw | {UNSOLVED: self._lost_mw - explained_mw}
            reached_mw = min(max(optimum.lost_mw, explained_mw), self._lost_mw)
            mw[cause] = reached_mw - explained_mw
            explained_mw = reached_mw
        return mw | {LINEAR: self._lost_mw - explained_mw}

    def _cure(self, steps: list[tuple[str, Freedom]], free: list[Freedom]) -> str:
        """Name the mildest action that keeps every limit."""

        def cures(freedom: Freedom) -> bool:
            optimum = self._solve(freedom)
            return optimum.keeps_limits and optimum.lost_mw < self._lost_mw + _NOTICEABLE_MW

        by_cause = dict(steps)
        for cure, freedoms in (
            ("redispatch", [by_cause[RAMP]]),
            ("a start or a stop", [by_cause[MINIMUM_TIME]]),
            ("more than ramps, minimum times and stores allow", [by_cause[LEAST]]),
            ("only other setpoints, or more shed load", free),
        ):
            if any(map(cures, freedoms)):
                return cure
        least = self._solve(by_cause[LEAST])
        if least is NO_SOLUTION:
            return UNSOLVED
        return "only more shed load" if least.keeps_limits else "nothing"


def trace(period: Period) -> Verdict:
    """Give the verdict on one period."""
    with threadpool_limits(1):
        return _Trial(period).verdict()


def _mwh(verdicts: Iterable[Verdict], causes: Iterable[str]) -> float:
    return sum(v.period.hours * v.mw.get(cause, 0.0) for v in verdicts for cause in causes)


def _episodes(verdicts: list[Verdict]) -> list[list[Verdict]]:
    """Group periods that follow each other without a gap."""
    episodes: list[list[Verdict]] = []
    end = None
    for verdict in verdicts:
        if verdict.period.time != end:
            episodes.append([])
        episodes[-1].append(verdict)
        end = verdict.period.time + pd.Timedelta(minutes=round(60 * verdict.period.hours))
    return episodes


def _print_episode(episode: list[Verdict]) -> None:
    periods = [verdict.period for verdict in episode]
    out = sorted({element for period in periods for element in period.out})
    names = [name if operator == TSO else f"{operator} {name}" for operator, name in out]
    kinds = sorted({kind for period in periods for kind in period.events.kind})
    causes = [f"{c} {mwh:.2f}" for c in (*_ABOVE, UNSOLVED) if (mwh := _mwh(episode, [c])) > 0.05]
    cures = Counter(verdict.cure for verdict in episode if verdict.cure)
    causes += [f"{count} cured by {cure}" for cure, count in cures.items()]
    cells = (
        f"{periods[0].time:%m-%d %H:%M}",
        str(len(periods)),
        ", ".join(names),
        ", ".join(kinds),
        *(f"{_mwh(episode, part):.2f}" for part in ([DEAD], [LEAST], _ABOVE)),
        "; ".join(causes),
    )
    print(f"| {' | '.join(cells)} |")


def report(verdicts: list[Verdict]) -> None:
    """Print the lost load by cause, the broken limits by their cure, and each episode."""
    print("| cause | periods | MWh |\n|---|---|---|")
    rows = [(cause, [cause]) for cause in (*_UNAVOIDABLE, *_ABOVE, UNSOLVED)]
    rows += [("all above the least", _ABOVE), ("all", (*_UNAVOIDABLE, *_ABOVE, UNSOLVED))]
    for label, causes in rows:
        count = sum(sum(v.mw.get(c, 0.0) for c in causes) >= _NOTICEABLE_MW for v in verdicts)
        print(f"| {label} | {count} | {_mwh(verdicts, causes):.2f} |")
    spared_mwh = sum(verdict.period.hours * verdict.spared_mw for verdict in verdicts)
    print(f"\nWith free voltage setpoints, the least is {spared_mwh:.2f} MWh lower.")
    undercuts_mw = [v.undercut_mw for v in verdicts if v.undercut_mw >= _NOTICEABLE_MW]
    print(
        f"Within all limits, the run lost less than the least in {len(undercuts_mw)} periods,"
        f" by up to {max(undercuts_mw, default=0):.2f} MW.\n"
    )

    print("| broken limit | what would have kept it | periods |\n|---|---|---|")
    cures = Counter(
        (kind, verdict.cure)
        for verdict in verdicts
        for kind in set(verdict.period.events.kind) & set(VIOLATIONS)
    )
    for (kind, cure), count in sorted(cures.items()):
        print(f"| {kind} | {cure} | {count} |")

    print("\n| from (UTC) | periods | out | events | dead MWh | least MWh | above MWh | why |")
    print("|---|---|---|---|---|---|---|---|")
    for episode in _episodes(verdicts):
        _print_episode(episode)


def main() -> None:
    """Run the month or open a stored run, and print the verdicts."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--arrangement", default="centralised")
    parser.add_argument("--from", dest="folder", help="a stored run, in place of a new one")
    options = parser.parse_args()
    outages = [dict(zip(_OUTAGE_KEYS, entry, strict=True)) for entry in _OUTAGES]
    with tempfile.TemporaryDirectory() as out:
        if options.folder:
            done = open_run(options.folder)
        else:
            done = run(
                "ieee30",
                arrangement=options.arrangement,
                days=options.days,
                overrides={"random_outages": outages},
                out=out,
            )
        print(f"{done.finished_days} days under {done.summary.arrangement}\n", flush=True)
        report([trace(period) for period in troubled_periods(done)])


if __name__ == "__main__":
    main()
