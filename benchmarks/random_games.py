"""Plays seeded random days with steps in price, and has SCIP judge the short ones.

Run: python -m benchmarks.random_games [--days 100]
"""

import argparse
import statistics
import time
from collections import Counter
from collections.abc import Callable

from tests.support.independent import Check, leading_dso, leading_dso_by_steps, leading_tso
from tests.support.merit_orders import DAY_RULES, FEATURES, USUAL, random_day
from tests.support.rounds import play


def _statuses(found: list[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(found).most_common())


def whole_days(days: int, features: tuple[str, ...]) -> str:
    """Play days of 24 hours with one leading DSO, and return the table's row."""
    seconds = []
    certificates = []
    for seed in range(days):
        began = time.process_time()
        outcome, _ = play("dso_leader", *random_day(seed, features=features), DAY_RULES)
        seconds.append(time.process_time() - began)
        certificates.append(outcome.certificate)
    return (
        f"| {', '.join(features)} | {_statuses([c.status for c in certificates])} "
        f"| {100 * max(c.dso_gap for c in certificates):.2f} % "
        f"| {statistics.median(seconds):.1f} s, {max(seconds):.0f} s |"
    )


def judged(label: str, days: int, game: Callable[[int], Check]) -> str:
    """Have SCIP solve the same games, and return the table's row."""
    checks = [game(seed) for seed in range(days)]
    refuted = [seed for seed, check in enumerate(checks) if check.is_refuted]
    return (
        f"| {label} | {_statuses([check.status for check in checks])} "
        f"| {sum(check.is_confirmed for check in checks)} | {refuted or 0} |"
    )


def main() -> None:
    """Print both tables. The slower kinds of day get a share of `--days`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=100)
    days = parser.parse_args().days
    print("| features | rounds | worst DSO's gap | median and longest time |\n|---|---|---|---|")
    print(whole_days(days, USUAL), flush=True)
    for feature in FEATURES[len(USUAL) :]:
        print(whole_days(days // 10, (*USUAL, feature)), flush=True)
    print("\n| game | rounds | confirmed | refuted |\n|---|---|---|---|")
    print(judged("a DSO leads 24 hours, by steps", days, leading_dso_by_steps), flush=True)
    for label, game in (("DSOs lead", leading_dso), ("the TSO leads", leading_tso)):
        for periods, dsos, count in ((3, 1, days // 2), (2, 2, days // 5)):
            row = judged(
                f"{label} {periods} hours, with {dsos} DSO{'s' * (dsos > 1)}",
                count,
                lambda seed, g=game, p=periods, d=dsos: g(seed, p, d, FEATURES),
            )
            print(row, flush=True)


if __name__ == "__main__":
    main()
