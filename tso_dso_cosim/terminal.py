"""Shows runs in a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console, RenderableType
from rich.progress import Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from market.logs import stderr_level, watch_searches
from tso_dso_cosim.report_files import assessment_page
from tso_dso_cosim.reporting import summary_text
from tso_dso_cosim.reporting.costs import measures
from tso_dso_cosim.reporting.run_pages import comparison_warnings, shorten_warnings, sweep_warnings
from tso_dso_cosim.reporting.sweep_plots import sweep_table
from tso_dso_cosim.results.assessment import Assessment
from tso_dso_cosim.results.comparison import Comparison
from tso_dso_cosim.results.load import labelled_runs, open_results
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.sweep import Sweep
from tso_dso_cosim.studies.hosting_capacity import Hosting
from tso_dso_cosim.tools.inspect_files import GridFacts, SeriesFacts
from tso_dso_cosim.tools.wind_fit import WindFit

_MAX_BARS = 9


class _Bars(Progress):
    """Progress bars, with a line of news below them."""

    _news = ""

    def tell(self, text: str) -> None:
        """Replace the news. Without text, there is no line."""
        self._news = text

    def get_renderables(self) -> Iterator[RenderableType]:
        yield from super().get_renderables()
        if self._news:
            yield Text(self._news, style="dim")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Show a bar for each run, or one for all if they are many. A log takes their place.

    While a search lasts, a line below them gives its gap and its time.
    """
    columns = (
        TextColumn("{task.description}", markup=False),
        *Progress.get_default_columns()[1:3],
        TimeElapsedColumn(),
    )
    bars = _Bars(
        *columns, console=Console(stderr=True), redirect_stdout=False, disable=bool(stderr_level())
    )
    tasks: dict[str, TaskID] = {}
    shares: dict[str, float] = {}
    overall = bars.add_task("", total=1.0, visible=False)

    def update(label: str, share: float) -> None:
        shares[label] = share
        if len(shares) > _MAX_BARS:
            while tasks:
                bars.remove_task(tasks.popitem()[1])
            mean = sum(shares.values()) / len(shares)
            bars.update(overall, description=f"{len(shares)} runs", completed=mean, visible=True)
            return
        if label not in tasks:
            bars.start()
            tasks[label] = bars.add_task(label, total=1.0)
        bars.update(tasks[label], completed=share)

    watch_searches(bars.tell)
    try:
        yield update
    finally:
        watch_searches(None)
        bars.tell("")
        if shares:
            bars.stop()


def show(results: Run | Comparison) -> None:
    """Print the measures, findings, notes and warnings of a run or a comparison."""
    comparison = Comparison(results.folder, [results]) if isinstance(results, Run) else results
    summary = comparison.all_runs[0].summary
    seeds = comparison.table.seeds.min()
    sampling = f"seed {summary.seed}" if seeds == 1 else f"means over {seeds} seeds"
    days = "days" if summary.days > 1 else "day"
    title = f"{summary.scenario}: {summary.days} {days}, {sampling}"
    _print(
        {title: measures(comparison.table, comparison.currency)},
        [
            *summary_text.describe_comparison(comparison),
            *(f"Note: {note}" for note in summary.notes),
        ],
        shorten_warnings(comparison_warnings(comparison)),
    )


def show_sweep(sweep: Sweep) -> None:
    """Print the table, findings and warnings of a sweep."""
    _print(
        {"": sweep_table(sweep)},
        summary_text.describe_sweep(sweep),
        shorten_warnings(sweep_warnings(sweep)),
    )


def show_exported(folder: Path, paths: list[Path]) -> None:
    """Print the exported files, and warn on standard error of each incomplete run in `folder`."""
    print(*paths, sep="\n")
    for _, run in labelled_runs(open_results(folder)):
        if not run.summary.complete:
            days = f"{run.finished_days} of {run.summary.days} days"
            print(f"Warning: {run.folder} is incomplete, and has {days}.", file=sys.stderr)


def show_assessment(assessment: Assessment) -> None:
    """Print the tables of an assessment's first section, its findings and its warnings."""
    page = assessment_page(assessment)
    _print(page.sections[0].tables if page.sections else {}, page.findings, page.warnings)


def format_hosting(hosted: Hosting) -> str:
    """Describe a wind hosting capacity, its proven bound and what limits it."""
    when = f" at {hosted.time:%Y-%m-%d %H:%M} UTC" if hosted.time else ""
    return (
        f"{hosted.wind_mw:.1f} MW of wind can be hosted, which is {100 * hosted.share:.1f} % of "
        f"the peak load. The proven bound is {hosted.bound_mw:.1f} MW. "
        f"The limit: {hosted.limit}{when}."
    )


def _print(tables: dict[str, pd.DataFrame], sentences: list[str], warnings: list[str]) -> None:
    """Print tables of text by title, then sentences and warnings.

    A row with only its first cell filled is a heading, and the rows under it are indented.
    """
    console = Console(
        highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 160
    )
    for title, frame in tables.items():
        table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
        for k, name in enumerate(frame.columns):
            left = not k or name in frame.attrs.get("prose", ())
            table.add_column(Text(name), justify="left" if left else "right", overflow="fold")
        grouped = not all(any(row[1:]) for row in frame.itertuples(index=False))
        for first, *cells in frame.itertuples(index=False):
            label = f"  {first}" if grouped and any(cells) else first
            table.add_row(Text(label), *map(Text, cells), style="" if any(cells) else "bold")
        console.print(table)
    for sentence in sentences:
        console.print(sentence, soft_wrap=True)
    for warning in warnings:
        console.print(f"Warning, {warning}", style="yellow", soft_wrap=True)


def format_fit(fit: WindFit) -> str:
    """Write a fit as YAML to paste into a scenario, with the evidence for it in comments."""
    lines = [
        f"# Fitted to {fit.hours} hours; {fit.rows_left_out} rows lacked a value.",
        "# Error, in shares of the capacity   observed  simulated",
        *(
            f"#   {name:<32}{value:>9.3f}{getattr(fit.simulated, name):>11.3f}"
            for name, value in fit.observed
        ),
        f"# The model's 95 % band holds {100 * fit.coverage:.1f} % of these hours.",
        "wind_error:",
        *(f"  {key}: {value}" for key, value in fit.wind_error.items()),
    ]
    return "\n".join(lines)


def format_facts(facts: GridFacts | SeriesFacts) -> str:
    """Write what was found in a grid or series file, a fact to a line, and then its snippet."""

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{count} {kind}" for kind, count in value.items())
        if isinstance(value, list):
            return "; ".join(map(shown, value))
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    figures = facts.model_dump(exclude={"notes", "snippet"}, exclude_none=True)
    lines = [f"{name:<20}{shown(value)}" for name, value in figures.items()]
    notes = [f"Note: {note}" for note in facts.notes]
    return "\n".join([*lines, *notes, "", "In a scenario:", "", facts.snippet.rstrip()])
