"""Arrangements side by side, with the differences between them that can be trusted."""

import contextlib
import itertools
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.arrangements.registry import COMMON_MARKET, is_game
from scenarios.errors import InputError
from scenarios.files.yaml_file import parse_yaml
from tso_dso_cosim.results.currency import one_currency
from tso_dso_cosim.results.manifest import read_manifest
from tso_dso_cosim.results.run import SCENARIO, SUMMARY, Run, open_run
from tso_dso_cosim.results.summary import Totals
from tso_dso_cosim.results.verdicts import Cost, judge_difference, operator_cost, system_cost
from tso_dso_cosim.results.verdicts import paired_difference as paired_difference

_DIFFERENCES = [
    *("measure", "arrangement", "against", "seeds", "difference"),
    *("low", "high", "unproven_cost", "verdict", "fragile", "least", "most"),
]


@dataclass(frozen=True)
class Comparison:
    """Runs of several arrangements on the same weather and outages, for one or more seeds.

    `compare` returns one, and `open_results` opens one from its folder.

    Attributes:
        folder: The folder that holds the runs' folders and the CSV tables.
        all_runs: The run of every seed and arrangement, including those that failed.
    """

    folder: Path
    all_runs: list[Run]

    def __post_init__(self) -> None:
        _ = self.currency

    @property
    def currency(self) -> str:
        """The runs' `currency`, or an empty string. Runs that differ in it are refused."""
        return one_currency((run.summary.currency for run in self.all_runs), self.folder)

    @property
    def runs(self) -> dict[str, Run]:
        """The complete runs of the first seed that has any, by arrangement."""
        complete = [run for run in self.all_runs if run.summary.complete]
        return {
            r.summary.arrangement: r for r in complete if r.summary.seed == complete[0].summary.seed
        }

    @property
    def failures(self) -> dict[str, str]:
        """What stopped each incomplete run, under a key such as `"tso_leader, seed 1"`."""
        return {
            f"{run.summary.arrangement}, seed {run.summary.seed}": run.summary.error
            or "it did not finish"
            for run in self.all_runs
            if not run.summary.complete
        }

    @cached_property
    def balancing_trade(self) -> str | None:
        """The runs' `market.balancing_trade`, or `None` if their `scenario.yaml` cannot be read.

        A scenario without that key was run under `free`.
        """
        for run in self.runs.values():
            path = run.folder / SCENARIO
            with contextlib.suppress(OSError, UnicodeError, InputError, AttributeError):
                scenario, _ = parse_yaml(path.read_text(encoding="utf-8"), path)
                return str(scenario.get("market", {}).get("balancing_trade", "free"))
        return None

    @cached_property
    def by_seed(self) -> pd.DataFrame:
        """The totals of each complete run, one to a row, as in `runs.csv`.

        Besides `arrangement` and `seed`, the columns are the numbers of the run's `totals`, and
        `total_cost:NAME`, `day_ahead_cost:NAME`, `resource_cost:NAME` and `payments:NAME` for each
        operator. `least_` and `most_` before `day_ahead_social_cost` or `day_ahead_cost:NAME` give
        its range over the equilibria that were found. `rounds` and `optimal_rounds` are counts, and
        `warnings` is text. If `centralised` was run, three more columns measure the social cost
        against its run with the same seed:

        - `day_ahead_cost_above_centralised`: the loss as planned day-ahead.
        - `recovered_in_balancing`: what balancing takes off that loss; negative if it adds to it.
        - `cost_above_centralised`: the rest, which is the loss after balancing.
        """
        rows = [_row(run) for run in self.all_runs if run.summary.complete]
        table = pd.DataFrame(rows, columns=None if rows else ["arrangement", "seed", "warnings"])
        common = table[table.arrangement == COMMON_MARKET].set_index("seed")
        if len(common):
            planned = table.day_ahead_social_cost - table.seed.map(common.day_ahead_social_cost)
            final = table.social_cost - table.seed.map(common.social_cost)
            table.insert(3, "cost_above_centralised", final)
            table.insert(4, "day_ahead_cost_above_centralised", planned)
            table.insert(5, "recovered_in_balancing", planned - final)
        return table

    @cached_property
    def table(self) -> pd.DataFrame:
        """The totals of each arrangement, indexed by its name, as in `comparison.csv`.

        The columns are those of `by_seed`, as means over the seeds for which the most arrangements
        finished. `seeds` counts those. Gaps and regrets are the worst of any seed, counts of rounds
        are summed, and warnings are joined.
        """
        rows = self.by_seed
        counts = rows.groupby("seed").arrangement.transform("size")
        grouped = rows[counts == counts.max()].groupby("arrangement", sort=False)
        how: dict[str, Any] = {}
        for name in rows.columns.drop(["arrangement", "seed"]):
            if name.startswith("worst_"):
                how[name] = "max"
            elif name in ("rounds", "optimal_rounds", "rounds_with_several_equilibria"):
                how[name] = "sum"
            else:
                how[name] = "mean"
        how["warnings"] = lambda texts: "; ".join(dict.fromkeys(filter(None, texts)))
        return grouped.agg(how).assign(seeds=grouped.size())

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each cost's difference between each two arrangements, as in `differences.csv`.

        Runs are paired by seed. The columns are:

        - `measure`: `social_cost`, `day_ahead_social_cost`, an operator's `total_cost:NAME`, or
          `balancing_social_cost`, which is the first less the second.
        - `arrangement`, `against`: the two arrangements. Each pair appears in both orders.
        - `seeds`: the number of seeds that both finished.
        - `difference`: the mean cost under `arrangement` less that under `against`.
        - `low`, `high`: its 95 % confidence interval by Student's t; NaN for a single seed.
        - `unproven_cost`: the two runs' gaps or regrets in money, added, as a mean over seeds. For
          a DSO's cost they are its own. The commitment's gap counts only on days on which the runs
          commit differently, and for a DSO in proportion to its turnover.
        - `verdict`: `higher`, `lower`, `within the solver's gap`, `within the sampling error` or
          `depends on the equilibrium`.
        - `fragile`: true if it is `higher` or `lower` by under ten times `unproven_cost`, with a
          game on either side, or by less than the whole gap of commitments that differ. A lower
          `solver.gap_tolerance` settles such a case.
        - `least`, `most`: the range of `difference` over the equilibria that were found.
        """
        costs: dict[str, dict[int, dict[str, Cost]]] = {}
        for run in self.all_runs:
            if run.summary.complete:
                costs.setdefault(run.summary.arrangement, {})[run.summary.seed] = _costs(run.totals)
        measures = dict.fromkeys(m for own in costs.values() for one in own.values() for m in one)
        # Looking up a plug-in scans the installed packages, so it is done once for each.
        games = set(filter(is_game, costs))
        rows = []
        for measure, (name, other) in itertools.product(measures, itertools.permutations(costs, 2)):
            pairs = [
                (own[measure], costs[other][seed][measure])
                for seed, own in costs[name].items()
                if measure in own and measure in costs[other].get(seed, ())
            ]
            if pairs:
                game = name in games or other in games
                rows.append((measure, name, other, *judge_difference(pairs, game)))
        return pd.DataFrame(rows, columns=_DIFFERENCES)


def open_comparison(folder: Path) -> Comparison:
    """Open the comparison in a folder, with those of its runs that have a summary."""
    parts = [folder / name for name in read_manifest(folder).parts]
    return Comparison(folder, [open_run(part) for part in parts if (part / SUMMARY).exists()])


def day_ahead_column(measure: str) -> str | None:
    """Return the column with the day-ahead part of a whole run's cost, if the measure is one."""
    if measure == "social_cost":
        return "day_ahead_social_cost"
    figure, _, operator = measure.partition(":")
    return f"day_ahead_cost:{operator}" if figure == "total_cost" else None


def _costs(totals: Totals) -> dict[str, Cost]:
    """Return each of a run's costs that are compared, by its measure."""
    proof = totals.proof
    unproven = totals.unproven_cost
    ahead = {"day_ahead": totals.day_ahead_social_cost}
    later = {"balancing": totals.social_cost - totals.day_ahead_social_cost}
    return {
        "social_cost": system_cost(ahead | later, unproven, proof),
        "day_ahead_social_cost": system_cost(ahead, unproven, proof),
        **{
            f"total_cost:{name}": operator_cost(name, money.total_cost, unproven, proof)
            for name, money in totals.operators.items()
        },
        "balancing_social_cost": system_cost(later, unproven, proof),
    }


def _row(run: Run) -> dict[str, Any]:
    totals = run.totals
    row: dict[str, Any] = {"arrangement": run.summary.arrangement, "seed": run.summary.seed}
    figures = totals.model_dump(
        exclude={"operators", "rounds", "periods_with", "warnings", "proof", "joints"}
    )
    row |= {name: np.nan if value is None else value for name, value in figures.items()}
    for figure in ("total_cost", "resource_cost", "payments"):
        row |= {
            f"{figure}:{who}": getattr(money, figure) for who, money in totals.operators.items()
        }
    if proof := totals.proof:
        ranges = {"day_ahead_social_cost": proof.day_ahead_range}
        for who, own in proof.operators.items():
            row[f"day_ahead_cost:{who}"] = own.day_ahead_cost
            ranges[f"day_ahead_cost:{who}"] = own.day_ahead_range
        for measure, reach in ranges.items():
            row[f"least_{measure}"] = row[measure] - reach.below
            row[f"most_{measure}"] = row[measure] + reach.above
    return row | {
        "rounds": sum(totals.rounds.values()),
        "optimal_rounds": totals.rounds.get("optimal", 0),
        "warnings": "; ".join(totals.warnings),
    }
