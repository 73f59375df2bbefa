"""Measures how near each DSO's cost is to the answer at a far finer tolerance, as the TSO grows.

Run `python -m benchmarks.small_dsos --help` from the checkout.
"""

import time
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import typer

from benchmarks.rounds import Day
from market.arrangements.driver import run_round
from market.clearing.settlement import day_ahead_cost, payments
from market.data.results import Outcome
from market.data.scaling import scale_record
from market.solver.pyomo_helpers import rare_garbage_collection
from simulators.offline import Round

app = typer.Typer(add_completion=False)


@dataclass(frozen=True)
class Played:
    """A round's outcome, each DSO's cost with its payments, and the CPU time that it took."""

    outcome: Outcome
    costs: dict[str, float]
    seconds: float


def with_tso_times(whole: Round, factor: float) -> Round:
    """Return a day-ahead round with a TSO that is `factor` times as large, and the same DSOs."""
    tso = whole.tso
    powers = {
        field: np.multiply(getattr(tso, field), factor).tolist()
        for field in ("load_mw", "reserve_up_mw", "reserve_down_mw")
    }
    parts = {
        field: [scale_record(part, factor) for part in getattr(tso, field)]
        for field in ("units", "renewables")
    }
    tso = tso.replace(network=scale_record(tso.network, factor), **powers, **parts)
    return Round(tso, whole.dsos, whole.rules)


@rare_garbage_collection()
def play(whole: Round, leader: str, gap_tolerance: float) -> Played:
    """Play a round at this tolerance."""
    rules = whole.rules.replace(gap_tolerance=gap_tolerance)
    began = time.process_time()
    outcome, schedules = run_round(leader, whole.tso, whole.dsos.values(), rules)
    costs = {
        name: sum(day_ahead_cost(schedules[name]))
        + sum(payments(outcome.deals[name], dso.contracted_mw, dso.period_h))
        for name, dso in whole.dsos.items()
    }
    return Played(outcome, costs, time.process_time() - began)


def errors(usual: Played, fine: Played) -> dict[str, float]:
    """Return each DSO's difference in cost, as a share of its turnover at the finer tolerance."""
    return {
        name: abs(usual.costs[name] - fine.costs[name]) / dso.turnover
        for name, dso in fine.outcome.certificate.dsos.items()
    }


@app.command()
def main(
    scenario: Annotated[str, typer.Option(help="A scenario whose TSO has no stores.")] = "ieee30",
    scales: Annotated[str, typer.Option(help="Factors on the TSO's size.")] = "1,10,100,1000",
    days: Annotated[str, typer.Option(help="Days of the scenario, from 1.")] = "1,2,3",
    leaders: Annotated[str, typer.Option(help="The arrangements.")] = "tso_leader,dso_leader",
    finer: Annotated[float, typer.Option(help="Divides the tolerance for the reference.")] = 100,
) -> None:
    """Print each DSO's worst error over the days, as a share of its turnover.

    The commitment is open in both runs, so the error includes that of choosing another.
    """
    rounds = [Day(scenario, int(day)).day_ahead() for day in days.split(",")]
    names = list(rounds[0].dsos)
    header = ["arrangement", "TSO times", *names, "optimal", "same commitment", "CPU seconds"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for leader in leaders.split(","):
        for scale in scales.split(","):
            pairs = []
            for whole in rounds:
                scaled = with_tso_times(whole, float(scale))
                usual = whole.rules.gap_tolerance
                pairs.append((play(scaled, leader, usual), play(scaled, leader, usual / finer)))
            optimal = sum(a.outcome.certificate.status == "optimal" for a, _ in pairs)
            same = sum(a.outcome.tso.commitment == b.outcome.tso.commitment for a, b in pairs)
            cells = [
                leader,
                scale,
                *(f"{100 * max(errors(*pair)[name] for pair in pairs):.3f} %" for name in names),
                f"{optimal} of {len(pairs)}",
                f"{same} of {len(pairs)}",
                f"{np.mean([a.seconds for a, _ in pairs]):.1f}",
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    app()
