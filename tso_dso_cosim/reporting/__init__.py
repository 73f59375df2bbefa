"""The report: one HTML file that works offline, and its figures."""

from pathlib import Path

from market.logs import get_logger
from tso_dso_cosim.reporting.page import Page
from tso_dso_cosim.results.comparison import Comparison
from tso_dso_cosim.results.layout import REPORT
from tso_dso_cosim.results.load import Results
from tso_dso_cosim.results.run import Run

_log = get_logger(__name__)


def results_page(results: Results) -> Page:
    """Compose the report of a run, a comparison or a sweep."""
    # Plotly is slow to import, and a run without a report does not need it.
    from tso_dso_cosim.reporting.run_pages import comparison_page, run_page, sweep_page

    if isinstance(results, Run):
        return run_page(results)
    return comparison_page(results) if isinstance(results, Comparison) else sweep_page(results)


def write_report(page: Page, folder: Path) -> Path:
    """Write a page as the report of a folder, and return the file."""
    path = page.write(folder / REPORT)
    _log.info("Wrote the report %s", path)
    return path
