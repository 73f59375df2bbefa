"""Running scenarios, and what is done with runs."""

from analysis.bilevel import BilevelAnswer, solve_bilevel_file
from analysis.checking import Findings, check
from analysis.comparing import Comparison
from analysis.exporting import export
from analysis.inspecting import GridFacts, SeriesFacts, inspect_grid, inspect_series
from analysis.opening import open_results
from analysis.reports import figures, report, save_figures
from analysis.results import Run, open_run
from analysis.running import compare, replay, run, simulator_parameters
from analysis.summary import Summary
from analysis.sweeping import sweep
from analysis.sweeps import Sweep
from analysis.wind_fit import WindFit, fit_wind
from simulators.failures import RoundError, SimulatorError

__all__ = [
    "BilevelAnswer",
    "Comparison",
    "Findings",
    "GridFacts",
    "RoundError",
    "Run",
    "SeriesFacts",
    "SimulatorError",
    "Summary",
    "Sweep",
    "WindFit",
    "check",
    "compare",
    "export",
    "figures",
    "fit_wind",
    "inspect_grid",
    "inspect_series",
    "open_results",
    "open_run",
    "replay",
    "report",
    "run",
    "save_figures",
    "simulator_parameters",
    "solve_bilevel_file",
    "sweep",
]
