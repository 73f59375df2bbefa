"""Tries the standard cases as a newcomer would: five lines, `check`, its changes, and a day's run.

    python -m benchmarks.standard_cases FOLDER [PATTERN]

FOLDER holds MATPOWER's case85.m and PGLib's pglib_opf_case14_ieee.m and pglib_opf_case30_ieee.m.
The other grids are pandapower's. PATTERN is a regular expression that picks pairs by their names.
"""

import re
import sys
import tempfile
from itertools import product
from pathlib import Path

import tso_dso_cosim as cosim

BUS_BY_GRID = {
    "case9": 5,
    "case14": 5,
    "case30": 7,
    "case39": 4,
    "case57": 13,
    "case118": 11,
    "pglib_opf_case14_ieee.m": 5,
    "pglib_opf_case30_ieee.m": 7,
}
FEEDERS = "case33bw", "case85.m", "create_cigre_network_mv"


def try_pair(folder: Path, grid: str, feeder: str) -> str:
    """Check and run one pair of grids, and say what had to change and what went wrong."""
    sources = [(folder / name).as_posix() if "." in name else name for name in (grid, feeder)]
    with tempfile.TemporaryDirectory() as scratch:
        scenario = Path(scratch) / "five_lines.yaml"
        scenario.write_text(
            f"name: standard\nstart: 2026-01-15\ntransmission: {{grid: '{sources[0]}'}}\n"
            f"dsos:\n- {{name: feeder, bus: {BUS_BY_GRID[grid]}, grid: '{sources[1]}'}}\n",
            encoding="utf-8",
        )
        found = cosim.check(scenario)
        run = cosim.run(scenario, days=1, overrides=found.changes, out=Path(scratch) / "run")
    told = found.changes or ("problems, and no changes" if found.problems else "nothing to change")
    return f"{grid} + {feeder}: {told}; {'; '.join(run.totals.warnings) or 'a clean day'}"


def main() -> None:
    folder = Path(sys.argv[1]).resolve()
    for grid, feeder in product(BUS_BY_GRID, FEEDERS):
        if re.search(sys.argv[2] if sys.argv[2:] else "", f"{grid} + {feeder}"):
            print(try_pair(folder, grid, feeder), flush=True)


if __name__ == "__main__":
    main()
