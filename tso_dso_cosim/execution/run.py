"""Runs a scenario under one arrangement, or under several on the same weather."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from market.logs import get_logger
from scenarios import InputError
from scenarios.errors import did_you_mean
from scenarios.loading import BuiltScenario, build_scenario
from simulators.failures import SavedRound
from simulators.world import OwnDsos, parameters_of
from tso_dso_cosim.execution.job import Job
from tso_dso_cosim.execution.process_pool import Progress, ignore_progress, run_all, usable_cores
from tso_dso_cosim.reporting import results_page, write_report
from tso_dso_cosim.results.comparison import Comparison, open_comparison
from tso_dso_cosim.results.layout import COMPARISON_TABLES, RUN, comparison_layout
from tso_dso_cosim.results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from tso_dso_cosim.results.output_folder import Location, locked_output_folder, safe_name
from tso_dso_cosim.results.run import SUMMARY, Run, open_run
from tso_dso_cosim.results.writers import write_csv

_log = get_logger(__name__)

DEFAULT_ARRANGEMENTS = ("tso_leader", "dso_leader", "centralised")


def run(
    scenario: Location = "ieee30",
    *,
    arrangement: str | None = None,
    days: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = False,
    dsos: OwnDsos | None = None,
    stretch_days: int | None = None,
    warm_up_days: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    allow_remote: bool = False,
    assume_unchanged: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Simulate a scenario under one arrangement, and write its results into a folder.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        arrangement: Who decides what, such as `"dso_leader"`. `"A+B"` is A day-ahead and B in
            balancing. Default: the scenario's.
        days: The number of market days. Default: the scenario's.
        seed: The seed of the wind errors and random outages. Default: the scenario's.
        overrides: Values in place of the scenario's, by dotted key, such as `{"market.price_cap":
            8}`.
        out: The output folder. Default: a new one under `results/`, or with `overwrite` or `resume`
            always `results/SCENARIO-ARRANGEMENT`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        resume: Whether to go on from the last finished day in that folder. A run that is complete
            there is returned as it is.
        report: Whether to write `report.html` as well.
        dsos: mosaik simulators that take the place of the built-in DSO, by the DSO's name. See
            docs/simulators.md.
        stretch_days: Split the run into stretches of so many days, which can go side by side, and
            join them. The table `joints` says how far their states differ. Default: the scenario's.
        warm_up_days: The days that are simulated before each stretch, and not kept. Default: the
            scenario's, or 2.
        workers: How many stretches go side by side, or `None` for one on each core. It changes no
            number. More than 1 starts other processes, so a script then needs an
            `if __name__ == "__main__":` guard.
        scheduler: The address of a Dask scheduler to run the stretches on, in place of `workers`.
        allow_remote: Whether the scenario may name simulators beyond loopback.
        assume_unchanged: Whether to keep finished days although an own DSO, a plug-in or a served
            simulator has changed, or cannot be checked for changes.
        progress: Called with the arrangement's name and the share of the run that is done, from 0
            to 1.

    Returns:
        The complete run, with its totals and tables.

    Raises:
        InputError: If the scenario or an argument is invalid, the folder cannot be used, or the run
            to be resumed had other inputs, or outside code that is not known to be the same.
        RoundError: If a market round has no solution. The finished days stay in the folder, and the
            round is saved there for `replay`.
        SimulatorError: If a simulator in another process cannot be reached, dies or hangs, or a
            worker is lost. The other stretches are finished first.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> run = cosim.run("ieee30", arrangement="centralised", days=1)
        >>> cost = run.totals.social_cost
        >>> exchange = run.table("exchange")
    """
    split = {"stretch_days": stretch_days, "warm_up_days": warm_up_days}
    given = {key: value for key, value in split.items() if value is not None}
    loaded = build_scenario(
        scenario, days=days, seed=seed, overrides={**(overrides or {}), **given}
    )
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")
    if not loaded.settings.stretch_days and (scheduler or (workers or 1) > 1):
        raise InputError(
            "a run in one piece goes day by day, so it has no use for workers or a scheduler. "
            "Split it with --stretch-days (in Python, stretch_days)."
        )
    name = loaded.arrangement if arrangement is None else arrangement
    known_dsos = loaded.system.tso.dso_buses
    for dso in dsos or {}:
        if dso not in known_dsos:
            raise InputError(f"there is no DSO '{dso}'. {did_you_mean(dso, known_dsos)}")
    job = Job.of(
        loaded, name, Path(), dsos, allow_remote=allow_remote, assume_unchanged=assume_unchanged
    )
    with locked_output_folder(
        out,
        f"{loaded.name}-{name}",
        overwrite,
        layout=RUN.with_report(report),
        inputs=job.inputs,
        reuse=resume,
    ) as folder:
        require_kind(folder, "run")
        job = replace(job, folder=folder)
        on_progress = partial(progress or ignore_progress, name)
        on_progress(0.0)
        if job.summary.split:
            for error in run_all(
                {name: job}, workers or usable_cores(), progress, scheduler
            ).values():
                raise error
            finished = open_run(folder)
        elif job.is_done():
            _log.info("Skipping the run of %s, which is complete in %s", job, folder)
            finished = open_run(folder)
        else:
            finished = job.with_history().run(on_progress, dsos)
        if report:
            write_report(results_page(finished), folder)
        return finished


def compare(
    scenario: Location = "ieee30",
    *,
    arrangements: Sequence[str] = DEFAULT_ARRANGEMENTS,
    days: int | None = None,
    seed: int | None = None,
    seeds: int = 1,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    allow_remote: bool = False,
    assume_unchanged: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run several arrangements on the same weather and outages, and compare their costs.

    If a run fails, the others are finished and written before its error is raised. `open_results`
    then opens what there is.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        arrangements: The names of the arrangements. `"A+B"` is A day-ahead and B in balancing.
        days: The number of market days. Default: the scenario's.
        seed: The first seed. Default: the scenario's.
        seeds: How many consecutive seeds to run. Two or more give confidence intervals.
        overrides: Values in place of the scenario's, by dotted key, such as `{"market.price_cap":
            8}`.
        out: The output folder, which gets a folder for each run. Default: a new one under
            `results/`, or with `overwrite` or `resume` always `results/SCENARIO`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        resume: Whether to keep the complete runs in that folder, and finish the others.
        report: Whether to write `report.html` as well.
        workers: How many runs go side by side. More than 1 starts other processes, so a script then
            needs an `if __name__ == "__main__":` guard.
        scheduler: The address of a Dask scheduler to run on, in place of `workers`.
        allow_remote: Whether the scenario may name simulators beyond loopback.
        assume_unchanged: Whether to keep finished days although an own DSO, a plug-in or a served
            simulator has changed, or cannot be checked for changes.
        progress: Called with a run's label and the share of it that is done, from 0 to 1.

    Returns:
        The comparison. Its tables are also in the folder, as `comparison.csv`, `runs.csv` and
        `differences.csv`.

    Raises:
        InputError: If the scenario or an argument is invalid, the folder cannot be used, the runs
            to be resumed had other inputs, or no Dask scheduler answers.
        RoundError: If a market round has no solution.
        SimulatorError: If a simulator or a worker process is lost, or a run fails on Dask for
            another reason.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> comparison = cosim.compare("ieee30", arrangements=["dso_leader", "centralised"])
        >>> costs = comparison.table["social_cost"]
        >>> verdicts = comparison.differences.query("measure == 'social_cost'")
    """
    loaded = build_scenario(scenario, days=days, seed=seed, overrides=overrides)
    planned = plan_jobs(
        loaded, arrangements, seeds, allow_remote=allow_remote, assume_unchanged=assume_unchanged
    )
    layout = comparison_layout(list(planned)).with_report(report)
    with locked_output_folder(
        out, loaded.name, overwrite, layout=layout, inputs=loaded.input_hashes(), reuse=resume
    ) as folder:
        require_kind(folder, "comparison")
        failures = run_all(register_jobs(planned, folder), workers, progress, scheduler)
        comparison = write_comparison(folder)
        if report and comparison.runs:
            write_report(results_page(comparison), folder)
    if failures:
        raise next(iter(failures.values()))
    return comparison


def replay(file: Location) -> None:
    """Solve a round that failed once more, without its scenario or that scenario's files.

    The round goes as far as its saved messages reach. If the call returns, the round no longer
    fails where it did.

    Args:
        file: The `failed-round.json` in the folder of a run that stopped.

    Raises:
        InputError: If the file cannot be read, or holds no saved round.
        RoundError: If the round still fails.
    """
    try:
        saved = SavedRound.model_validate_json(Path(file).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: is no saved round. Give a run's failed-round.json.") from error
    saved.replay()


def simulator_parameters(
    scenario: Location, folder: Location, *, arrangement: str | None = None
) -> dict[str, Any]:
    """Return what each simulator's entity is created with, for a mosaik world of your own.

    docs/simulators.md shows such a world.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        folder: Where the recorder writes its tables. If it holds a checkpoint, the simulators go on
            from there.
        arrangement: The arrangement's name. Default: the scenario's.

    Returns:
        Keyword arguments under `"clock"`, `"wind"`, `"tso"`, `"grid"` and `"recorder"`, and under
        `"dsos"` by each DSO's name. `"minutes"` is the run's length, for `world.run(until=...)`.

    Raises:
        InputError: If the scenario is invalid, or cannot be run under the arrangement.
    """
    loaded = build_scenario(scenario)
    name = arrangement or loaded.arrangement
    loaded.require_runnable(name)
    minutes = loaded.system.calendar.whole.end_minute
    return parameters_of(loaded.system, name, Path(folder)) | {"minutes": minutes}


def require_arrangements(loaded: BuiltScenario, arrangements: Sequence[str]) -> None:
    """Raise `InputError` unless these are one or more arrangements that the scenario allows."""
    if isinstance(arrangements, str) or not arrangements:
        raise InputError("arrangements must be a list of names, such as tso_leader, centralised.")
    for name in arrangements:
        loaded.require_runnable(name)


def plan_jobs(
    loaded: BuiltScenario,
    arrangements: Sequence[str],
    seeds: int,
    *,
    allow_remote: bool = False,
    assume_unchanged: bool = False,
) -> dict[str, Job]:
    """Make a job for each seed and arrangement, keyed by its folder within the comparison's."""
    require_arrangements(loaded, arrangements)
    if seeds < 1:
        raise InputError(f"seeds is {seeds}. Give 1 or more.")
    jobs = {}
    for seed in range(loaded.seed, loaded.seed + seeds):
        for name in arrangements:
            part = safe_name(name) if seed == loaded.seed else f"seed-{seed}/{safe_name(name)}"
            jobs[part] = Job.of(
                loaded.with_seed(seed),
                name,
                Path(part),
                allow_remote=allow_remote,
                assume_unchanged=assume_unchanged,
            )
    return jobs


def register_jobs(jobs: Mapping[str, Job], folder: Path) -> dict[str, Job]:
    """List the jobs in the manifest of a comparison in `folder`, and return them moved there.

    Raises `InputError`, and writes nothing, if the folder holds runs with other inputs.
    """
    jobs = {part: replace(job, folder=folder / part) for part, job in jobs.items()}
    for job in jobs.values():
        job.is_done()  # raises if the inputs differ
    write_manifest(
        folder, Manifest(kind="comparison", parts=list(jobs), files=list(COMPARISON_TABLES))
    )
    return jobs


def write_comparison(folder: Path) -> Comparison:
    """Open the comparison in a folder, write its CSV tables there, and return it."""
    comparison = open_comparison(folder)
    for name, table in zip(
        COMPARISON_TABLES,
        (comparison.table.reset_index(), comparison.by_seed, comparison.differences),
        strict=True,
    ):
        write_csv(table, folder / name)
    return comparison


def require_kind(folder: Path, kind: str) -> None:
    """Raise `InputError` if the folder holds another kind of output, such as a sweep for a run."""
    found: str
    if (folder / MANIFEST).exists():
        found = read_manifest(folder).kind
    elif (folder / SUMMARY).exists():
        found = "run"
    else:
        return
    if found != kind:
        raise InputError(f"{folder}: holds a {found}, not a {kind}. Choose another --out.")
