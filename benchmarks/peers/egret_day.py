"""Commits a day with Egret's tight model on HiGHS: `python egret_day.py DAY.json GAP`.

It prints the cost, and the CPU seconds from the data to the solution, as JSON on its last line.
"""

import json
import sys
import time
from pathlib import Path


def main(path: Path, gap: float) -> None:
    """Solve with Egret's default, shift factors that are added as they are needed."""
    import numpy as np

    np.__dict__.setdefault("float_", np.float64)  # Egret still uses NumPy 1's name.
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import solve_unit_commitment
    from pyomo.environ import SolverFactory

    # Egret expects two members that Pyomo's newer interfaces lack.
    interface = type(SolverFactory("appsi_highs"))
    interface.name = "highs"
    interface.reset = lambda _: None

    day = ModelData(json.loads(path.read_text(encoding="utf-8")))
    options = {"mip_rel_gap": gap, "threads": 1}
    began = time.process_time()
    solved = solve_unit_commitment(day, "appsi_highs", solver_tee=False, solver_options=options)
    seconds = time.process_time() - began
    print(json.dumps({"cost": solved.data["system"]["total_cost"], "seconds": seconds}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
