"""Runs a scenario under one arrangement, or under several on the same weather."""

import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.exporting import write_csv
from analysis.folders import COMPARISON, SCENARIO, claim_folder
from analysis.results import SUMMARY, Run
from analysis.summary import Summary, totals_of
from analysis.workers import Progress, simulate_all
from scenarios import InputError, LoadedScenario, load_scenario
from simulators.tables import RESULT_FORMAT_VERSION

_LIBRARIES = (
    "tso-dso-cosim",
    "highspy",
    "mosaik",
    "numpy",
    "pandapower",
    "pandas",
    "pyomo",
    "scipy",
    "simpy",
)

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Comparison:
    folder: Path
    runs: dict[str, Run]
    table: pd.DataFrame
    """One row for each arrangement, as in `comparison.csv`."""


def run(
    scenario: Location = "ieee30",
    *,
    arrangement: str | None = None,
    days: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a scenario, given by path or bundled name. Arguments left out come from the scenario.

    `progress` is called with the arrangement and the share of the run that is done.
    """
    loaded = load_scenario(scenario, days=days, seed=seed, overrides=overrides)
    name = loaded.arrangement if arrangement is None else arrangement
    loaded._require_playable(name)
    hashes = loaded._input_hashes()
    folder = claim_folder(out, f"{loaded.name}-{name}", overwrite)
    return _run_all(loaded, hashes, {name: folder}, 1, progress)[name]


def compare(
    scenario: Location = "ieee30",
    *,
    arrangements: Sequence[str] = ("tso_leader", "dso_leader", "centralised"),
    days: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> Comparison:
    """Run each arrangement on the same weather.

    More than one worker means other processes, so a script then needs a `__main__` guard.
    """
    loaded = load_scenario(scenario, days=days, seed=seed, overrides=overrides)
    if isinstance(arrangements, str) or not arrangements:
        raise InputError("arrangements must be a list of names, such as tso_leader, centralised.")
    for name in arrangements:
        loaded._require_playable(name)
    hashes = loaded._input_hashes()
    folder = claim_folder(out, loaded.name, overwrite)
    runs = _run_all(loaded, hashes, {n: folder / n for n in arrangements}, workers, progress)
    table = comparison_table(runs)
    write_csv(table.reset_index(), folder / COMPARISON)
    return Comparison(folder, runs, table)


def comparison_table(runs: dict[str, Run]) -> pd.DataFrame:
    rows = {}
    for name, one in runs.items():
        totals = one.totals
        row = totals.model_dump(exclude={"operators", "rounds", "periods_with", "warnings"})
        if "centralised" in runs:
            row["cost_above_centralised"] = (
                totals.social_cost - runs["centralised"].totals.social_cost
            )
        for figure in ("total_cost", "resource_cost", "payments"):
            row |= {
                f"{figure}:{who}": getattr(money, figure) for who, money in totals.operators.items()
            }
        row["rounds"] = sum(totals.rounds.values())
        row["optimal_rounds"] = totals.rounds.get("optimal", 0)
        rows[name] = row | {"warnings": "; ".join(totals.warnings)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("arrangement")


def _run_all(
    loaded: LoadedScenario,
    hashes: dict[str, str],
    folders: dict[str, Path],
    workers: int,
    progress: Progress | None,
) -> dict[str, Run]:
    runs = {}
    for name, folder in folders.items():
        summary = Summary(
            result_format_version=RESULT_FORMAT_VERSION,
            scenario=loaded.name,
            arrangement=name,
            days=loaded.days,
            seed=loaded.seed,
            versions=_versions(),
            input_sha256=hashes,
            notes=loaded.notes,
            filled_gaps=loaded.filled_gaps,
        )
        folder.mkdir(exist_ok=True)
        runs[name] = _saved(Run(folder, summary))
        (folder / SCENARIO).write_text(loaded._resolved_yaml(name), encoding="utf-8")

    tables = {name: folder / "tables" for name, folder in folders.items()}
    for name in simulate_all(loaded._system, tables, workers, progress or (lambda *_: None)):
        totals = totals_of(runs[name].table, name)
        summary = runs[name].summary.model_copy(update={"complete": True, "totals": totals})
        runs[name] = _saved(Run(folders[name], summary))
    return runs


def _saved(one: Run) -> Run:
    (one.folder / SUMMARY).write_text(
        one.summary.model_dump_json(indent=2) + "\n", encoding="utf-8"
    )
    return one


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions
