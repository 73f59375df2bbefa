"""The report: one HTML file that works offline, and its figures."""

from pathlib import Path

from analysis.assessments import Assessment
from analysis.comparing import Comparison
from analysis.folders import REPORT
from analysis.opening import Results
from analysis.reporting.page import Page
from analysis.results import Run


def page_of(results: Results | Assessment) -> Page:
    """Plotly is slow to import, so the pages are imported late."""
    from analysis.reporting.flexibility_page import flexibility_page
    from analysis.reporting.pages import comparison_page, run_page, sweep_page
    from analysis.reporting.siting_page import siting_page
    from analysis.reporting.study_page import study_page

    if isinstance(results, Assessment):
        pages = {"study": study_page, "flexibility": flexibility_page, "siting": siting_page}
        return pages[results.kind](results)
    if isinstance(results, Run):
        return run_page(results)
    return comparison_page(results) if isinstance(results, Comparison) else sweep_page(results)


def write_report(results: Results | Assessment) -> Path:
    return page_of(results).write(results.folder / REPORT)
