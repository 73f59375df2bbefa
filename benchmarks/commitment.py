"""RTS-GMLC's day-ahead commitment to 0.1 %, beside Egret's tight model on HiGHS.

    python -m benchmarks.commitment RTS_FOLDER PEER_PYTHON [DAY ...]

`PEER_PYTHON` is an interpreter with gridx-egret and highspy. Both get the same rules, and are timed
in CPU seconds from the data in memory to the schedule, model building included.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.peers.egret_data import model_data, with_shared_rules
from market.clearing.tso import TsoMarket
from market.solver.pyomo_helpers import rare_garbage_collection
from scenarios.loading import build_scenario
from simulators.offline import Round, planned_round

_HERE = Path(__file__).parent
_SCENARIO = _HERE.parent / "docs" / "examples" / "rts-gmlc.yaml"
_DAYS = "2020-01-20", "2020-04-15", "2020-07-05", "2020-07-08", "2020-07-12", "2020-10-14"


def day_ahead(folder: Path, day: str) -> Round:
    """Set up a day without DSOs, under the rules that Egret shares."""
    keys = {"start": day, "dsos": [], "transmission.grid": str(folder.resolve())}
    whole = planned_round(build_scenario(_SCENARIO, overrides=keys).system, 0)
    return Round(with_shared_rules(whole.tso), {}, whole.rules)


def ours(one: Round) -> tuple[float, float, float]:
    """Return the cost, its proven lower bound and the seconds."""
    began = time.process_time()
    with rare_garbage_collection():
        schedule, gap = TsoMarket(one.tso, one.rules).clear({})
    return schedule.cost, schedule.cost - gap, time.process_time() - began


def egrets(one: Round, python: str) -> tuple[float, float]:
    """Return Egret's cost and seconds."""
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary) / "day.json"
        path.write_text(json.dumps(model_data(one.tso, one.rules)), encoding="utf-8")
        script = _HERE / "peers" / "egret_day.py"
        command = [python, str(script), str(path), str(one.rules.gap_tolerance)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = json.loads(printed.splitlines()[-1])
    return found["cost"], found["seconds"]


def main(folder: Path, python: str, days: list[str]) -> None:
    """Print a row for each day. A cost of Egret's below our bound would refute one of the two."""
    print("| day | our cost | our bound | Egret's cost | our seconds | Egret's | ratio |")
    print("|---|---|---|---|---|---|---|")
    for day in days or _DAYS:
        one = day_ahead(folder, day)
        cost, bound, seconds = ours(one)
        peer_cost, peer_seconds = egrets(one, python)
        money = " | ".join(f"{amount:,.0f}" for amount in (cost, bound, peer_cost))
        times = f"{seconds:.1f} | {peer_seconds:.1f} | {peer_seconds / seconds:.1f}"
        print(f"| {day} | {money} | {times} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
