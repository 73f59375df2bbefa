"""Running scenarios, and what is done with runs."""

from analysis.bilevel import BilevelAnswer, solve_bilevel_file
from analysis.checking import Findings, check
from analysis.exporting import export
from analysis.inspecting import GridFacts, SeriesFacts, inspect_grid, inspect_series
from analysis.results import Run, open_run
from analysis.running import Comparison, compare, run
from analysis.summary import Summary
from analysis.wind_fit import WindFit, fit_wind
from simulators.failures import RoundError

__all__ = [
    "BilevelAnswer",
    "Comparison",
    "Findings",
    "GridFacts",
    "RoundError",
    "Run",
    "SeriesFacts",
    "Summary",
    "WindFit",
    "check",
    "compare",
    "export",
    "fit_wind",
    "inspect_grid",
    "inspect_series",
    "open_run",
    "run",
    "solve_bilevel_file",
]
