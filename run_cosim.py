"""The command line. Each command imports what it needs, so that `--help` is quick."""

import contextlib
import json
import logging
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
_inspect = typer.Typer(help="Show how a file is understood, and how it goes into a scenario.")
_app.add_typer(_inspect, name="inspect")

_Scenario = Annotated[str, typer.Argument(help="A YAML file, or a bundled scenario's name.")]
_Days = Annotated[int | None, typer.Option(min=1, help="Market days, in place of the scenario's.")]
_Seed = Annotated[int | None, typer.Option(min=0, help="Random seed, in place of the scenario's.")]
_Out = Annotated[Path | None, typer.Option(help="Output folder. Default: a new one in results/.")]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output there.")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="In place of the scenario's. May be repeated."),
]
_Resume = Annotated[bool, typer.Option("--resume", help="Go on from the last finished day there.")]
_AllowRemote = Annotated[
    bool, typer.Option("--allow-remote", help="Let the scenario name simulators beyond loopback.")
]
_AssumeUnchanged = Annotated[
    bool,
    typer.Option(
        "--assume-unchanged", help="Keep finished days, trusting plug-ins and served simulators."
    ),
]
_Arrangements = Annotated[str, typer.Option(help="Names, with commas between.")]
_Seeds = Annotated[
    int, typer.Option(min=1, help="How many seeds in a row, for confidence intervals.")
]
_Workers = Annotated[int | None, typer.Option(min=1, help="Processes. Default: one for each core.")]
_Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")]
_Results = Annotated[Path, typer.Argument(help="The folder of a run, a comparison or a sweep.")]
_DEFAULT_ARRANGEMENTS = "tso_leader,dso_leader,centralised"
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
_Zone = Annotated[str | None, typer.Option(help="Of times for which the file names none.")]
_TimeColumn = Annotated[list[str] | None, typer.Option(help="Repeat it for a date and a time.")]
_DayFirst = Annotated[bool | None, typer.Option("--day-first/--month-first", help="In 01/02/2026.")]
_Decimal = Annotated[str | None, typer.Option(help="point or comma.")]
_Sheet = Annotated[str | None, typer.Option(help="Of a workbook.")]
_Where = Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only such rows.")]


def _show_version(asked: bool) -> None:
    if asked:
        from tso_dso_cosim import __version__

        typer.echo(f"tso-dso-cosim {__version__}")
        raise typer.Exit


def _start_logging(times: int) -> int:
    if times:
        from market.logs import log_to_stderr

        log_to_stderr(logging.INFO if times == 1 else logging.DEBUG)
    return times


_Version = Annotated[
    bool,
    typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
]
# Its callback does the work, so that it may stand before or after any command.
_Verbose = Annotated[
    int,
    typer.Option(
        "--verbose",
        "-v",
        count=True,
        callback=_start_logging,
        metavar="",
        show_default=False,
        help="Log each run and round. Given twice, also each pass and search.",
    ),
]


def _overrides(assignments: list[str] | None) -> dict[str, Any]:
    from scenarios.overlay import parse_overrides

    return parse_overrides(assignments or [])


def _names(text: str) -> list[str]:
    """Split a list that has commas between its items."""
    return [name.strip() for name in text.split(",")]


def _cores(workers: int | None) -> int:
    from tso_dso_cosim.execution.process_pool import usable_cores

    return workers or usable_cores()


def _print_location(folder: Path) -> None:
    typer.echo(f"Results are in {folder}. The report is {folder / 'report.html'}")


def _pairs(assignments: list[str] | None) -> dict[str, str]:
    """Turn `KEY=VALUE` options into a dictionary of text."""
    return dict(assignment.partition("=")[::2] for assignment in assignments or [])


@_app.callback(invoke_without_command=True)
def _default(context: typer.Context, version: _Version = False, verbose: _Verbose = 0) -> None:
    """Market co-simulation of TSO/DSO coordination.

    With no command, compares tso_leader, dso_leader and centralised on ieee30.
    """
    if context.invoked_subcommand is None:
        _compare()


@_app.command("run")
def _run(
    scenario: _Scenario = "ieee30",
    arrangement: Annotated[
        str | None, typer.Option(help="Such as dso_leader, or tso_leader+fragmented.")
    ] = None,
    days: _Days = None,
    seed: _Seed = None,
    settings: _Set = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    resume: _Resume = False,
    stretch_days: Annotated[
        int | None, typer.Option(min=1, help="Split the run into stretches, which go side by side.")
    ] = None,
    warm_up_days: Annotated[
        int | None, typer.Option(min=1, help="Simulated before each stretch. Default: 2.")
    ] = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    allow_remote: _AllowRemote = False,
    assume_unchanged: _AssumeUnchanged = False,
    verbose: _Verbose = 0,
) -> None:
    """Run a scenario under one arrangement."""
    from tso_dso_cosim import run, terminal

    with terminal.progress_bars() as progress:
        results = run(
            scenario,
            arrangement=arrangement,
            days=days,
            seed=seed,
            overrides=_overrides(settings),
            out=out,
            overwrite=overwrite,
            resume=resume,
            report=True,
            stretch_days=stretch_days,
            warm_up_days=warm_up_days,
            workers=workers,
            scheduler=scheduler,
            allow_remote=allow_remote,
            assume_unchanged=assume_unchanged,
            progress=progress,
        )
    terminal.show(results)
    _print_location(results.folder)


@_app.command("compare")
def _compare(
    scenario: _Scenario = "ieee30",
    arrangements: _Arrangements = _DEFAULT_ARRANGEMENTS,
    days: _Days = None,
    seed: _Seed = None,
    seeds: _Seeds = 1,
    settings: _Set = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    resume: _Resume = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    allow_remote: _AllowRemote = False,
    assume_unchanged: _AssumeUnchanged = False,
    verbose: _Verbose = 0,
) -> None:
    """Run several arrangements on the same weather, and show who pays what."""
    from tso_dso_cosim import compare, terminal

    with terminal.progress_bars() as progress:
        results = compare(
            scenario,
            arrangements=_names(arrangements),
            days=days,
            seed=seed,
            seeds=seeds,
            overrides=_overrides(settings),
            out=out,
            overwrite=overwrite,
            resume=resume,
            workers=_cores(workers),
            scheduler=scheduler,
            allow_remote=allow_remote,
            assume_unchanged=assume_unchanged,
            progress=progress,
        )
    terminal.show(results)
    _print_location(results.folder)


@_app.command("sweep")
def _sweep(
    scenario: _Scenario,
    settings: Annotated[
        list[str], typer.Option("--set", metavar="KEY=V1,V2", help="Repeat it for more keys.")
    ],
    arrangements: _Arrangements = _DEFAULT_ARRANGEMENTS,
    days: _Days = None,
    seeds: _Seeds = 1,
    out: Annotated[Path | None, typer.Option(help="Default: results/NAME-sweep.")] = None,
    overwrite: _Overwrite = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    allow_remote: _AllowRemote = False,
    assume_unchanged: _AssumeUnchanged = False,
    verbose: _Verbose = 0,
) -> None:
    """Compare arrangements for each combination of values. Repeated, it runs what is missing."""
    from scenarios.overlay import parse_overrides
    from tso_dso_cosim import sweep, terminal

    with terminal.progress_bars() as progress:
        results = sweep(
            scenario,
            parse_overrides(settings, several=True),
            arrangements=_names(arrangements),
            days=days,
            seeds=seeds,
            out=out,
            overwrite=overwrite,
            workers=_cores(workers),
            scheduler=scheduler,
            allow_remote=allow_remote,
            assume_unchanged=assume_unchanged,
            progress=progress,
        )
    terminal.show_sweep(results)
    _print_location(results.folder)
    if results.failures:
        raise typer.Exit(1)


@_app.command("study")
def _study(
    out: Annotated[Path | None, typer.Option(help="Default: results/study.")] = None,
    overwrite: _Overwrite = False,
    quick: Annotated[bool, typer.Option("--quick", help="Vary no assumption; 1 % gap.")] = False,
    workers: _Workers = None,
    verbose: _Verbose = 0,
) -> None:
    """Rerun the experiments of Voropai et al. (2021), and judge their claims."""
    from tso_dso_cosim import study, terminal

    with terminal.progress_bars() as progress:
        results = study(
            out=out, overwrite=overwrite, quick=quick, workers=_cores(workers), progress=progress
        )
    terminal.show_assessment(results)
    _print_location(results.folder)


@_app.command("hosting")
def _hosting(
    scenario: _Scenario = "ieee30", days: _Days = None, settings: _Set = None, verbose: _Verbose = 0
) -> None:
    """Find the most wind that a system can take with its reserve requirement met."""
    from tso_dso_cosim import hosting, terminal

    typer.echo(
        terminal.format_hosting(hosting(scenario, days=days, overrides=_overrides(settings)))
    )


@_app.command("flexibility")
def _flexibility(
    scenario: _Scenario = "ieee30",
    arrangements: _Arrangements = _DEFAULT_ARRANGEMENTS,
    periods: Annotated[
        str | None, typer.Option(help="For the P-Q regions, such as 04:00,18:00.")
    ] = None,
    days: _Days = None,
    settings: _Set = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    verbose: _Verbose = 0,
) -> None:
    """Measure each DSO's range and the whole system's flexibility, in three views."""
    from tso_dso_cosim import flexibility, terminal

    with terminal.progress_bars() as progress:
        results = flexibility(
            scenario,
            arrangements=_names(arrangements),
            periods=_names(periods) if periods else None,
            days=days,
            overrides=_overrides(settings),
            out=out,
            overwrite=overwrite,
            progress=progress,
        )
    terminal.show_assessment(results)
    _print_location(results.folder)


@_app.command("site-storage")
def _site_storage(
    scenario: _Scenario = "storage",
    arrangement: Annotated[
        str, typer.Option(help="Under which the plans are tried.")
    ] = "centralised",
    days: _Days = None,
    settings: _Set = None,
    out: _Out = None,
    overwrite: _Overwrite = False,
    workers: _Workers = None,
    allow_remote: _AllowRemote = False,
    verbose: _Verbose = 0,
) -> None:
    """Place and size storage bottom-up, top-down and at both levels, and try each plan."""
    from tso_dso_cosim import site_storage, terminal

    with terminal.progress_bars() as progress:
        results = site_storage(
            scenario,
            arrangement=arrangement,
            days=days,
            overrides=_overrides(settings),
            out=out,
            overwrite=overwrite,
            workers=_cores(workers),
            allow_remote=allow_remote,
            progress=progress,
        )
    terminal.show_assessment(results)
    _print_location(results.folder)


@_app.command("report")
def _report(
    folder: _Results,
    figures: Annotated[
        Path | None, typer.Option(help="Also save each figure into this folder.")
    ] = None,
    format: Annotated[str, typer.Option(help="Of the figures: pdf, svg or png.")] = "pdf",
    overwrite: _Overwrite = False,
    verbose: _Verbose = 0,
) -> None:
    """Write the HTML report anew."""
    from tso_dso_cosim import report, save_figures

    typer.echo(report(folder))
    if figures:
        for path in save_figures(folder, figures, format=format, overwrite=overwrite):
            typer.echo(path)


@_app.command("export")
def _export(
    run: _Results,
    out: Annotated[Path, typer.Option(help="A folder for one file per table, or a workbook.")],
    format: Annotated[str, typer.Option(help="csv, parquet or xlsx.")] = "csv",
    tables: Annotated[str | None, typer.Option(help="With commas between. Default: all.")] = None,
    operator: Annotated[
        list[str] | None, typer.Option(help="Only its rows. May be repeated.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", help="The first time, as 2026-01-15T06:00.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--until", help="The first time that is left out.")
    ] = None,
    resample: Annotated[str | None, typer.Option(help="Such as 15min, 1h, 1d, 1w or 1mo.")] = None,
    timezone: Annotated[
        str, typer.Option(help="UTC, local for the scenario's, or a zone.")
    ] = "UTC",
    wide: Annotated[bool, typer.Option("--wide", help="One column for each series.")] = False,
    overwrite: _Overwrite = False,
    verbose: _Verbose = 0,
) -> None:
    """Write time series for other tools, with a dictionary of units and signs."""
    from tso_dso_cosim import export, terminal

    paths = export(
        run,
        out,
        format=format,
        tables=_names(tables) if tables else None,
        operators=operator,
        start=start,
        end=end,
        resample=resample,
        timezone=timezone,
        wide=wide,
        overwrite=overwrite,
    )
    terminal.show_exported(run, paths)


@_app.command("replay")
def _replay(
    file: Annotated[Path, typer.Argument(help="A run's failed-round.json.")], verbose: _Verbose = 0
) -> None:
    """Play a round that failed once more, on its own."""
    from tso_dso_cosim import replay

    replay(file)
    typer.echo("The round no longer fails where it did.")


@_app.command("serve")
def _serve(
    kind: Annotated[str, typer.Argument(help="clock, wind, tso, dso, grid or recorder.")],
    address: Annotated[str, typer.Argument(help="HOST:PORT, such as 127.0.0.1:5678.")],
    folder: Annotated[Path, typer.Option(help="Within which a recorder may write.")] = Path(),
    verbose: _Verbose = 0,
) -> None:
    """Have one simulator listen for a run that names this address."""
    from simulators.serving import new_simulator, serve

    serve(new_simulator(kind), address, folder=folder)


@_app.command("scenarios")
def _scenarios(verbose: _Verbose = 0) -> None:
    """List the bundled scenarios."""
    from scenarios import bundled_scenarios

    for name, description in bundled_scenarios().items():
        typer.echo(f"{name:<14}{description}")


@_app.command("init")
def _init(
    arguments: Annotated[
        list[str], typer.Argument(metavar="[NAME] PATH", help="NAME is ieee30 unless given.")
    ],
    verbose: _Verbose = 0,
) -> None:
    """Copy a bundled scenario to a file of your own."""
    from scenarios import init_scenario

    if len(arguments) > 2:
        raise typer.BadParameter("give a path, or a bundled name and a path.")
    typer.echo(f"Wrote {init_scenario(arguments[-1], *arguments[:-1])}")


@_app.command("check")
def _check(
    scenario: _Scenario, days: _Days = None, settings: _Set = None, verbose: _Verbose = 0
) -> None:
    """Read a scenario with its grids and series, and explain what cannot work in it."""
    from tso_dso_cosim import check
    from tso_dso_cosim.tools.check_scenario import as_options

    findings = check(scenario, days=days, overrides=_overrides(settings))
    for note in findings.notes:
        typer.echo(f"Note: {note}")
    for problem in findings.problems:
        typer.echo(f"Problem: {problem}", err=True)
    if findings.changes:
        typer.echo(f"It checks clean with: {as_options(findings.changes)}", err=True)
    if findings.problems:
        raise typer.Exit(2)
    unit = "days" if findings.days > 1 else "day"
    typer.echo(f"{findings.name} is valid for {findings.days} {unit}.")


@_app.command("schema")
def _schema(verbose: _Verbose = 0) -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from scenarios import json_schema

    typer.echo(json.dumps(json_schema(), indent=1))


@_inspect.command("grid")
def _inspect_grid(
    grid: Annotated[str, typer.Argument(help="A path, a pandapower network or a SimBench code.")],
    as_json: _Json = False,
    verbose: _Verbose = 0,
) -> None:
    """Buses, load and resources, with the losses and the lowest voltage of a power flow."""
    from tso_dso_cosim import inspect_grid, terminal

    facts = inspect_grid(grid)
    typer.echo(json.dumps(facts.model_dump()) if as_json else terminal.format_facts(facts))


@_inspect.command("series")
def _inspect_series(
    file: Annotated[Path, typer.Argument(help="CSV, Excel, Parquet or JSON.")],
    column: Annotated[str | None, typer.Option(help="A header, or a number from 1.")] = None,
    timezone: _Zone = None,
    time_column: _TimeColumn = None,
    day_first: _DayFirst = None,
    decimal: _Decimal = None,
    stamps: Annotated[str | None, typer.Option(help="start or end of each period.")] = None,
    sheet: _Sheet = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.")] = None,
    where: _Where = None,
    as_json: _Json = False,
    verbose: _Verbose = 0,
) -> None:
    """Times, step, gaps and sum of one column."""
    from tso_dso_cosim import inspect_series, terminal

    facts = inspect_series(
        file,
        column,
        timezone=timezone,
        time_column=time_column or None,
        day_first=day_first,
        decimal=decimal,
        stamps=stamps,
        sheet=sheet,
        encoding=encoding,
        where=_pairs(where),
    )
    typer.echo(json.dumps(facts.model_dump()) if as_json else terminal.format_facts(facts))


@_app.command("fit-wind")
def _fit_wind(
    file: Annotated[Path, typer.Argument(help="A series file with times, forecasts and outcomes.")],
    forecast: Annotated[str, typer.Option(help="The forecasts' column.")],
    actual: Annotated[str, typer.Option(help="The outcomes' column.")],
    capacity_mw: Annotated[str, typer.Option(help="Installed capacity: a number, or a column.")],
    timezone: _Zone = None,
    time_column: _TimeColumn = None,
    day_first: _DayFirst = None,
    decimal: _Decimal = None,
    sheet: _Sheet = None,
    where: _Where = None,
    as_json: _Json = False,
    verbose: _Verbose = 0,
) -> None:
    """Fit the wind error model, and print a block to paste into a scenario."""
    from tso_dso_cosim import fit_wind, terminal

    capacity: float | str = capacity_mw
    with contextlib.suppress(ValueError):
        capacity = float(capacity_mw)
    fit = fit_wind(
        file,
        forecast=forecast,
        actual=actual,
        capacity_mw=capacity,
        timezone=timezone,
        time_column=time_column or None,
        day_first=day_first,
        decimal=decimal,
        sheet=sheet,
        where=_pairs(where),
    )
    typer.echo(fit.model_dump_json() if as_json else terminal.format_fit(fit))


@_app.command("bilevel")
def _bilevel(
    file: Annotated[Path, typer.Argument(help="A problem in the JSON form of docs/bilevel.md.")],
    as_json: _Json = False,
    tolerance: Annotated[float, typer.Option(min=1e-9, help="Largest optimal gap.")] = 1e-6,
    node_limit: Annotated[int, typer.Option(min=1, help="Branch-and-bound nodes.")] = 10_000,
    verbose: _Verbose = 0,
) -> None:
    """Solve a bilevel problem with a linear or convex quadratic follower."""
    from tso_dso_cosim import solve_bilevel_file

    answer = solve_bilevel_file(file, tolerance=tolerance, node_limit=node_limit)
    if as_json:
        typer.echo(answer.model_dump_json())
        return
    for name, value in answer.model_dump(exclude_none=True).items():
        values = value if isinstance(value, list) else [value]
        shown = value if name == "status" else "  ".join(f"{v:.10g}" for v in values)
        typer.echo(f"{name:<18}{shown}")


def main() -> None:
    """Run the `cosim` command, which exits with 0 when done, 2 on bad input and 1 otherwise."""
    # The matrices are small, so further threads in each process would only fight for the cores.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        import tso_dso_cosim._streams
    except ImportError as error:  # a file of the user's hides one of our packages
        sys.exit(f"Error: {error}")
    tso_dso_cosim._streams.degrade_gracefully()
    try:
        _app(prog_name="cosim")
    except Exception as error:
        if not isinstance(error, tso_dso_cosim.CosimError | OSError):
            raise
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, tso_dso_cosim.InputError) else 1)


if __name__ == "__main__":
    main()
