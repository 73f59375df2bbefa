"""The report: one HTML file that works offline, and its figures."""

from pathlib import Path

from analysis.comparing import Comparison
from analysis.folders import REPORT
from analysis.opening import Results
from analysis.reporting.page import Page
from analysis.results import Run


def page_of(results: Results) -> Page:
    from analysis.reporting.pages import comparison_page, run_page, sweep_page

    if isinstance(results, Run):
        return run_page(results)
    return comparison_page(results) if isinstance(results, Comparison) else sweep_page(results)


def write_report(results: Results) -> Path:
    return page_of(results).write(results.folder / REPORT)
