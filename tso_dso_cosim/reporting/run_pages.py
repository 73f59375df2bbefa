"""Puts together the report of a run, of a comparison and of a sweep."""

from dataclasses import replace
from zoneinfo import ZoneInfo

from market.arrangements.registry import traits
from scenarios.errors import InputError
from tso_dso_cosim.reporting import summary_text
from tso_dso_cosim.reporting.costs import loss_sections, measures, money_section
from tso_dso_cosim.reporting.grid_map import grid_sections
from tso_dso_cosim.reporting.joints import joint_sections
from tso_dso_cosim.reporting.page import Page, Section
from tso_dso_cosim.reporting.style import colours_of, counted
from tso_dso_cosim.reporting.sweep_plots import trend_section
from tso_dso_cosim.reporting.time_series import Timelines
from tso_dso_cosim.results.comparison import Comparison
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.sweep import Sweep, case_name

_MAX_WARNINGS = 15
_MARKUP = (
    "The mark-up is the buyer's marginal value less the seller's marginal cost, per MWh traded "
    "day-ahead. It is 0 in a competitive market."
)


def run_page(run: Run) -> Page:
    """Compose the report of a single run."""
    page = comparison_page(Comparison(run.folder, [run]))
    return replace(page, title=f"{run.summary.scenario} under {run.summary.arrangement}")


def comparison_page(comparison: Comparison) -> Page:
    """Compose the report of a comparison. Raise `InputError` if none of its runs is complete."""
    if not comparison.runs:
        raise InputError(f"{comparison.folder}: no run has finished. Run it again with --resume.")
    first = next(iter(comparison.runs.values()))
    names = list(comparison.table.index)
    return Page(
        f"{first.summary.scenario}: {counted(len(names), 'arrangement')} compared",
        _scope(comparison, names),
        summary_text.describe_comparison(comparison),
        shorten_warnings(comparison_warnings(comparison)),
        _details(comparison, colours_of(r.summary.arrangement for r in comparison.all_runs)),
        provenance(first),
    )


def sweep_page(sweep: Sweep) -> Page:
    """Compose the report of a sweep: its trends, and the details of its middle case."""
    names = list(sweep.table.arrangement.unique())
    colours = colours_of(names)
    finished = [(s, comparison) for s, comparison in sweep.cases if comparison.runs]
    warnings = sweep_warnings(sweep)
    title = (
        f"{sweep.cases[0][1].all_runs[0].summary.scenario}: a sweep over "
        f"{', '.join(sweep.keys) or 'one case'}"
    )
    if not finished:
        return Page(title, "", summary_text.describe_sweep(sweep), shorten_warnings(warnings), [])
    settings, example = finished[len(finished) // 2]
    details = [
        replace(s, text=f"For {case_name(settings)}. {s.text}") for s in _details(example, colours)
    ]
    return Page(
        title,
        f"{counted(len(sweep.cases), 'case')}. {_scope(example, names)}",
        summary_text.describe_sweep(sweep),
        shorten_warnings(warnings),
        [trend_section(sweep, colours), *details],
        provenance(next(iter(example.runs.values()))),
    )


def comparison_warnings(comparison: Comparison) -> list[str]:
    """List the failed runs, and then the warnings of the complete ones."""
    several_seeds = len({run.summary.seed for run in comparison.all_runs}) > 1
    warnings = [f"{name} failed: {error}" for name, error in comparison.failures.items()]
    for run in comparison.all_runs:
        if run.summary.complete:
            label = run.summary.arrangement
            if several_seeds:
                label += f", seed {run.summary.seed}"
            warnings += [f"{label}: {warning}." for warning in run.totals.warnings]
    return warnings


def sweep_warnings(sweep: Sweep) -> list[str]:
    """List the warnings of all cases, with the failures first."""
    warnings = [
        f"{case_name(settings)}, {warning}"
        for settings, comparison in sweep.cases
        for warning in comparison_warnings(comparison)
    ]
    return sorted(warnings, key=lambda warning: " failed: " not in warning)


def shorten_warnings(warnings: list[str]) -> list[str]:
    """Cut a long list of warnings short, and say how many more there are."""
    rest = len(warnings) - _MAX_WARNINGS
    if rest <= 0:
        return warnings
    return [*warnings[:_MAX_WARNINGS], f"{rest} more are in the CSV tables beside this file."]


def provenance(run: Run) -> list[str]:
    """List the notes on a run's inputs, and the versions that it was made with."""
    versions = ", ".join(f"{name} {version}" for name, version in run.summary.versions.items())
    return [*(f"Note: {note}" for note in run.summary.notes), f"Made with {versions}."]


def _scope(comparison: Comparison, names: list[str]) -> str:
    """Write the subtitle: the days, the seeds, and what each arrangement means."""
    first = next(iter(comparison.runs.values()))
    seeds = sorted({r.summary.seed for r in comparison.all_runs})
    start = first.table("rounds").time.min().tz_convert(ZoneInfo(first.summary.timezone))
    sampling = (
        f"seed {seeds[0]}"
        if len(seeds) == 1
        else f"means over {len(seeds)} seeds; time series are of seed {first.summary.seed}"
    )
    described = {name: traits(name).description for name in names}
    meanings = " ".join(f"{name}: {text}." for name, text in described.items() if text)
    return f"{counted(first.summary.days, 'day')} from {start:%Y-%m-%d}, {sampling}. {meanings}"


def _details(comparison: Comparison, colours: dict[str, str]) -> list[Section]:
    timelines = Timelines(comparison.runs, colours)
    return [
        money_section(comparison, colours),
        *loss_sections(comparison),
        *timelines.sections(),
        *grid_sections(comparison.runs),
        timelines.certificates(),
        *joint_sections(comparison.runs),
        Section(
            "measures",
            "All measures",
            _MARKUP,
            tables={"": measures(comparison.table, comparison.currency)},
        ),
    ]
