"""Shows runs in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TaskID, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from analysis.inspecting import GridFacts, SeriesFacts
from analysis.results import Run
from analysis.summary import Totals
from analysis.wind_fit import WindFit


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
    bars = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    tasks: dict[str, TaskID] = {}

    def update(arrangement: str, share: float) -> None:
        if arrangement not in tasks:
            bars.start()
            tasks[arrangement] = bars.add_task(arrangement, total=1.0)
        bars.update(tasks[arrangement], completed=share)

    try:
        yield update
    finally:
        if tasks:
            bars.stop()


def show(runs: dict[str, Run]) -> None:
    summary, console = (
        next(iter(runs.values())).summary,
        Console(highlight=False, markup=False, emoji=False),
    )
    totals = [run.totals for run in runs.values()]
    title = f"{summary.scenario}: {summary.days} day{'s' * (summary.days > 1)}, seed {summary.seed}"
    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(overflow="fold")
    for name in runs:
        table.add_column(name, justify="right", no_wrap=True)

    def row(label: str, cell: Callable[[Totals], str], style: str = "") -> None:
        table.add_row(Text(label), *map(cell, totals), style=style)

    for heading, figure in (("Cost, with payments", "total_cost"), ("Payments made", "payments")):
        table.add_row(heading, style="bold")
        for who in totals[0].operators:
            money = [getattr(t.operators[who], figure) for t in totals]
            table.add_row(Text(f"  {who}"), *map(_amount, money))
    row("Social cost", lambda t: _amount(t.social_cost), "bold")
    if "centralised" in runs and len(runs) > 1:
        least = runs["centralised"].totals.social_cost
        row("  above centralised", lambda t: _amount(t.social_cost - least))
    row("  as planned day-ahead", lambda t: _amount(t.day_ahead_social_cost))
    table.add_section()
    row("Load shed, MWh", lambda t: _amount(t.shed_mwh))
    row("Wind curtailed, MWh", lambda t: _amount(t.curtailed_wind_mwh))
    row("AC losses, MWh", lambda t: _amount(t.losses_mwh))
    row("Rounds corrected for AC", lambda t: str(t.corrected_rounds))
    row("  at a cost of", lambda t: _amount(t.correction_cost))
    if any(t.share_at_price_cap is not None for t in totals):
        row("Day-ahead trades at cap", lambda t: _share(t.share_at_price_cap, 0))
        row("Day-ahead trades at floor", lambda t: _share(t.share_at_price_floor, 0))
    table.add_section()
    row("Optimal rounds", lambda t: f"{t.rounds.get('optimal', 0)} of {sum(t.rounds.values())}")
    row("Worst gap", lambda t: _share(t.worst_gap, 3))
    row("Worst regret", lambda t: _share(t.worst_regret, 3))
    row("Worst leader regret", lambda t: _share(t.worst_leader_regret, 3))
    console.print(table)

    console.print("A DSO's cost is net of its flexible loads' benefit, so it can be negative.")
    for note in summary.notes:
        console.print(f"Note: {note}", soft_wrap=True)
    for name, run in runs.items():
        for warning in run.totals.warnings:
            console.print(f"Warning, {name}: {warning}.", style="yellow", soft_wrap=True)


def written_fit(fit: WindFit) -> str:
    """YAML, with the evidence in comments."""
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


def written_facts(facts: GridFacts | SeriesFacts) -> str:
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


def _amount(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"


def _share(value: float | None, digits: int) -> str:
    return "" if value is None else f"{100 * value:.{digits}f} %"
