"""Running scenarios, and what is done with runs."""

from analysis.assessments import Assessment
from analysis.bilevel import BilevelAnswer, solve_bilevel_file
from analysis.checking import Findings, check
from analysis.comparing import Comparison
from analysis.exporting import export
from analysis.flexing import flexibility
from analysis.inspecting import GridFacts, SeriesFacts, inspect_grid, inspect_series
from analysis.opening import open_results
from analysis.published.experiments import study
from analysis.reports import figures, report, save_figures
from analysis.results import Run, open_run
from analysis.running import compare, replay, run, simulator_parameters
from analysis.siting import site_storage
from analysis.summary import Summary
from analysis.sweeping import sweep
from analysis.sweeps import Sweep
from analysis.wind_fit import WindFit, fit_wind
from analysis.wind_hosting import Hosting, hosting
from simulators.failures import RoundError, SimulatorError

__all__ = [
    "Assessment",
    "BilevelAnswer",
    "Comparison",
    "Findings",
    "GridFacts",
    "Hosting",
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
    "flexibility",
    "hosting",
    "inspect_grid",
    "inspect_series",
    "open_results",
    "open_run",
    "replay",
    "report",
    "run",
    "save_figures",
    "simulator_parameters",
    "site_storage",
    "solve_bilevel_file",
    "study",
    "sweep",
]
