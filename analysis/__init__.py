"""Running scenarios, and what is done with runs."""

from analysis.exporting import export
from analysis.results import Run, open_run
from analysis.running import Comparison, compare, run
from analysis.summary import Summary
from simulators.failures import RoundError

__all__ = ["Comparison", "RoundError", "Run", "Summary", "compare", "export", "open_run", "run"]
