"""Running scenarios, and what is done with runs."""

from analysis.bilevel import BilevelAnswer, solve_bilevel_file
from analysis.exporting import export
from analysis.results import Run, open_run
from analysis.running import Comparison, compare, run
from analysis.summary import Summary
from analysis.wind_fit import WindFit, fit_wind
from simulators.failures import RoundError

__all__ = [
    "BilevelAnswer",
    "Comparison",
    "RoundError",
    "Run",
    "Summary",
    "WindFit",
    "compare",
    "export",
    "fit_wind",
    "open_run",
    "run",
    "solve_bilevel_file",
]
