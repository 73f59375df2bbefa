"""Runs a comparison for each combination of some keys' values."""

import hashlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scenarios import InputError
from scenarios.loading import build_scenario
from tso_dso_cosim.execution.job import Job
from tso_dso_cosim.execution.process_pool import Progress, run_all
from tso_dso_cosim.execution.run import (
    DEFAULT_ARRANGEMENTS,
    plan_jobs,
    register_jobs,
    require_kind,
    write_comparison,
)
from tso_dso_cosim.reporting import results_page, write_report
from tso_dso_cosim.results.currency import one_currency
from tso_dso_cosim.results.layout import SWEEP_TABLE, Layout, comparison_layout
from tso_dso_cosim.results.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from tso_dso_cosim.results.output_folder import Location, locked_output_folder, safe_name
from tso_dso_cosim.results.sweep import Sweep, case_name
from tso_dso_cosim.results.writers import write_csv

_MAX_RUNS = 100_000


def sweep(
    scenario: Location,
    values: Mapping[str, Sequence[Any]],
    *,
    arrangements: Sequence[str] = DEFAULT_ARRANGEMENTS,
    days: int | None = None,
    seeds: int = 1,
    out: Location | None = None,
    overwrite: bool = False,
    report: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    allow_remote: bool = False,
    assume_unchanged: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Compare arrangements for each combination of the values of some scenario keys.

    Every case is checked before any is run. Runs that the folder already holds are kept, so a
    repeated call runs only what is missing. A run that fails raises nothing, and is listed in
    `Sweep.failures`.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        values: The values to try, by dotted key. A key with a single value is set in every case,
            and gets no column if another key has several.
        arrangements: The names of the arrangements that each case compares.
        days: The number of market days. Default: the scenario's.
        seeds: How many consecutive seeds to run, from the scenario's.
        out: The output folder, which gets a comparison for each case. Default:
            `results/SCENARIO-sweep`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        report: Whether to write `report.html` as well.
        workers: How many runs go side by side. More than 1 starts other processes, so a script then
            needs an `if __name__ == "__main__":` guard.
        scheduler: The address of a Dask scheduler to run on, in place of `workers`.
        allow_remote: Whether the scenario may name simulators beyond loopback.
        assume_unchanged: Whether to keep finished days although an own DSO, a plug-in or a served
            simulator has changed, or cannot be checked for changes.
        progress: Called with a run's label and the share of it that is done, from 0 to 1.

    Returns:
        The sweep. Its table is also in the folder, as `sweep.csv`.

    Raises:
        InputError: If a case or an argument is invalid, there would be over 100,000 runs, the
            folder cannot be used or holds runs with other inputs, or no Dask scheduler answers.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> sweep = cosim.sweep("ieee30", {"market.price_cap": [6, 8, 10]})
        >>> costs = sweep.table[["market.price_cap", "arrangement", "social_cost"]]
    """
    count = seeds * len(arrangements)
    for key, choices in values.items():
        if isinstance(choices, str) or not choices:
            raise InputError(f"{key}: give a list of values, such as 6,8,10.")
        if key == "arrangement":
            raise InputError("every case compares arrangements. List them with --arrangements.")
        count *= len(choices)
    if count > _MAX_RUNS:
        raise InputError(f"that makes {count:,} runs, and the limit is {_MAX_RUNS:,}. Sweep fewer.")
    fixed = {}
    if any(len(choices) > 1 for choices in values.values()):
        fixed = {key: choices[0] for key, choices in values.items() if len(choices) == 1}
    swept = {key: choices for key, choices in values.items() if key not in fixed}
    cases = [dict(zip(swept, chosen, strict=True)) for chosen in itertools.product(*swept.values())]

    planned = []
    faults = dict[str, None]()
    for case in cases:
        try:
            loaded = build_scenario(scenario, days=days, overrides=fixed | case)
            planned.append(
                (
                    case,
                    plan_jobs(
                        loaded,
                        arrangements,
                        seeds,
                        allow_remote=allow_remote,
                        assume_unchanged=assume_unchanged,
                    ),
                )
            )
        except InputError as error:
            faults |= dict.fromkeys(str(error).splitlines())
    if faults:
        raise InputError("\n".join(faults))
    one_currency((job.summary.currency for _, jobs in planned for job in jobs.values()), scenario)
    layout = sweep_layout(planned).with_report(report)
    inputs = {path for _, jobs in planned for job in jobs.values() for path in job.inputs}
    with locked_output_folder(
        out, f"{loaded.name}-sweep", overwrite, layout=layout, inputs=inputs, reuse=True
    ) as folder:
        require_kind(folder, "sweep")
        run_all(register_cases(planned, folder), workers, progress, scheduler)
        result = write_sweep(folder)
        if report:
            write_report(results_page(result), folder)
    return result


def sweep_layout(cases: Iterable[tuple[dict[str, Any], Iterable[str]]]) -> Layout:
    """Return the layout of a sweep, from each case's values and the folders of its runs."""
    parts = {_folder_name(case): comparison_layout(list(runs)) for case, runs in cases}
    return Layout((SWEEP_TABLE, MANIFEST), parts)


def register_cases(
    planned: Sequence[tuple[dict[str, Any], Mapping[str, Job]]], folder: Path
) -> dict[str, Job]:
    """List the cases in the manifest of a sweep in `folder`, and return all their jobs by label.

    Cases of an earlier sweep there stay on disk, but are left out of the tables.
    """
    cases = {_folder_name(case): (case, jobs) for case, jobs in planned}
    earlier = read_manifest(folder).parts if (folder / MANIFEST).exists() else []
    if not earlier:
        # Mark the folder as a sweep's before anything else is put in it.
        write_manifest(folder, Manifest(kind="sweep", parts=list(cases), facts={"cases": []}))
    jobs = {}
    for name, (_, case_jobs) in cases.items():
        for part, job in register_jobs(case_jobs, folder / name).items():
            jobs[f"{name}/{part}"] = job
    facts = {"cases": [case for case, _ in cases.values()]}
    parts = list(dict.fromkeys([*cases, *earlier]))
    write_manifest(folder, Manifest(kind="sweep", parts=parts, files=[SWEEP_TABLE], facts=facts))
    return jobs


def write_sweep(folder: Path) -> Sweep:
    """Open the sweep in a folder, write its CSV table and those of its cases, and return it."""
    manifest = read_manifest(folder)
    cases = zip(manifest.facts["cases"], manifest.parts, strict=False)
    result = Sweep(folder, [(case, write_comparison(folder / part)) for case, part in cases])
    write_csv(result.table, folder / SWEEP_TABLE)
    return result


def _folder_name(case: dict[str, Any]) -> str:
    """Name a case's folder readably, and so that different cases differ on any file system."""
    name = case_name(case)
    if safe_name(name) == name.lower():
        return name
    return f"{safe_name(name)[:60]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
