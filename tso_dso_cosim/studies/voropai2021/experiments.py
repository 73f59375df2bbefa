"""What is run: changes to the bundled `reference-5`, and what is read from each run."""

from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from market.arrangements.registry import COMMON_MARKET
from scenarios.loading import build_scenario
from scenarios.system import TSO
from simulators.failures import RoundError
from tso_dso_cosim.execution.job import Job
from tso_dso_cosim.execution.process_pool import Progress, ignore_progress, run_all
from tso_dso_cosim.execution.run import plan_jobs, require_kind
from tso_dso_cosim.execution.sweep import register_cases, sweep_layout, write_sweep
from tso_dso_cosim.reporting import write_report
from tso_dso_cosim.results.assessment import Assessment, begin_assessment, finish_assessment
from tso_dso_cosim.results.layout import REPORT, Layout, assessment_files
from tso_dso_cosim.results.output_folder import Location, locked_output_folder
from tso_dso_cosim.results.proof import commitment_digest, proof_of, unproven_money
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.verdicts import operator_cost
from tso_dso_cosim.studies.hosting_capacity import hosting
from tso_dso_cosim.studies.voropai2021.claims import judge_claims
from tso_dso_cosim.studies.voropai2021.reference import SCENARIO, read_reference

_TARIFF = "fixed_tariff_import_only"
_SHARES = 0.2, 0.4, 0.6
_MICROGRID_MW = 25
"""A microgrid's size in the article, which the cases divide into flexible and inflexible load."""

Case = tuple[dict[str, Any], list[str]]
"""The values of a case, and the arrangements that are run on it."""


@dataclass(frozen=True)
class _Scope:
    """How much of the study is run.

    Attributes:
        counts: The numbers of microgrids.
        varied: The values that each assumption takes beside its own, one at a time.
        settings: Overrides for every case.
    """

    counts: tuple[int, ...]
    varied: dict[str, tuple[float, ...]]
    settings: dict[str, Any]


_FULL = _Scope(
    (1, 3, 5), {"price_cap": (5, 20), "tariff": (3.5, 8), "wind_error": (0.04, 0.16)}, {}
)
_QUICK = _Scope(
    (1, 3),
    {"price_cap": (), "tariff": (), "wind_error": ()},
    {"solver.gap_tolerance": 0.01, "power_flow.previews": False},
)


def study(
    *,
    out: Location | None = None,
    overwrite: bool = False,
    quick: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> Assessment:
    """Rerun the market experiments of Voropai et al. (2021), and judge the article's claims.

    The experiments are ordinary sweeps of the bundled `reference-5`. Runs that the folder already
    holds are kept, so a repeated call runs only what is missing. The report is always written.
    docs/study.md gives the results.

    Args:
        out: The output folder. Default: `results/study`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        quick: Whether to run a reduced study, which varies no assumption, has at most three
            microgrids, plans without losses, and solves to a gap of 1 %.
        workers: How many runs go side by side. More than 1 starts other processes, so a script then
            needs an `if __name__ == "__main__":` guard.
        progress: Called with a run's label or `"hosting"`, and the share of it that is done.

    Returns:
        An assessment with five tables. `claims` has a verdict on each claim, and `evidence` each
        margin beside the solver's gap. `microgrids` has the day-ahead costs for Table 3 and
        Figure 9, `hosting` the hosted wind for Figure 10, and `flexible_share` the costs for
        Figure 11.

    Raises:
        InputError: If the folder cannot be used, or holds runs with other inputs.
        RoundError: If one of the runs fails. The others are finished first.
    """
    scope = _QUICK if quick else _FULL
    on_progress = progress or ignore_progress
    sweeps = {"microgrids": _microgrid_cases(scope), "flexible_share": _flexible_share_cases(scope)}
    layout = Layout(
        [*assessment_files(["claims", "evidence", "hosting", *sweeps]), REPORT],
        {name: sweep_layout(cases) for name, cases in sweeps.items()},
    )
    with locked_output_folder(
        out, "study", overwrite, layout=layout, inputs=(), reuse=True
    ) as folder:
        require_kind(folder, "study")
        begin_assessment(folder, "study", list(sweeps))
        jobs: dict[str, Job] = {}
        for name, cases in sweeps.items():
            planned = []
            for case, arrangements in cases:
                loaded = build_scenario(SCENARIO, overrides=_overrides(case, scope))
                planned.append((case, plan_jobs(loaded, arrangements, 1)))
            for label, job in register_cases(planned, folder / name).items():
                jobs[f"{name}/{label}"] = job
        failures = run_all(jobs, workers, progress)
        if failures:
            label, error = next(iter(failures.items()))
            raise RoundError(f"the study's run {label} failed: {error}")
        tables = {name: _costs(folder / name) for name in sweeps}
        tables["hosting"] = _hosting_table(scope, on_progress)
        claims, evidence = judge_claims(tables)
        assessment = finish_assessment(
            folder, {"claims": claims, "evidence": evidence, **tables}, {"quick": quick}
        )
        from tso_dso_cosim.studies.voropai2021.page import study_page

        write_report(study_page(assessment), folder)
    return assessment


def _microgrid_cases(scope: _Scope) -> list[Case]:
    """List the cases of Table 3 and Figure 9.

    An assumption is varied only for the arrangement that it touches.
    """
    assumed = read_reference().assumed
    cases: list[Case] = []
    for count in scope.counts[::-1]:
        base = {"microgrids": count, "price_cap": assumed["price_cap"], "tariff": assumed["tariff"]}
        cases.append((base, ["tso_leader", "dso_leader", COMMON_MARKET, _TARIFF]))
        cases += [(base | {"price_cap": cap}, ["tso_leader"]) for cap in scope.varied["price_cap"]]
        cases += [(base | {"tariff": tariff}, [_TARIFF]) for tariff in scope.varied["tariff"]]
    return cases


def _flexible_share_cases(scope: _Scope) -> list[Case]:
    """List the cases of Figure 11."""
    assumed = read_reference().assumed
    cases: list[Case] = []
    for share in _SHARES:
        base = {
            "flexible_share": share,
            "price_cap": assumed["price_cap"],
            "wind_error": assumed["wind_error"],
        }
        cases.append((base, ["tso_leader", COMMON_MARKET, "isolated"]))
        cases += [(base | {"price_cap": cap}, ["tso_leader"]) for cap in scope.varied["price_cap"]]
        cases += [
            (base | {"wind_error": std}, ["tso_leader", "isolated"])
            for std in scope.varied["wind_error"]
        ]
    return cases


def _overrides(case: dict[str, Any], scope: _Scope) -> dict[str, Any]:
    """Turn a case into the scenario keys that it changes."""
    keys = {
        "microgrids": "dso_count",
        "price_cap": "market.price_cap",
        "tariff": "market.fixed_tariff",
        "wind_error": "wind_error.std",
    }
    # The article's costs are day-ahead, so balancing may be coarse.
    overrides = {"market.balancing_minutes": 60, **scope.settings}
    overrides |= {key: case[name] for name, key in keys.items() if name in case}
    if "flexible_share" not in case:
        return overrides
    flexible_mw = case["flexible_share"] * _MICROGRID_MW
    reference = read_reference()
    bus = reference.microgrid_bus
    wind_mw = 0.1 * (reference.transmission_peak_mw + _MICROGRID_MW)
    min_mw = reference.min_flexible_ratio * flexible_mw
    overrides |= {
        "dso_count": 1,
        "transmission.wind_farms": [{"name": f"wind_{bus}", "bus": bus, "capacity_mw": wind_mw}],
        "dsos.0.load.peak_mw": _MICROGRID_MW - flexible_mw,
        "dsos.0.flexible_loads.0": {"min_mw": min_mw, "max_mw": flexible_mw},
    }
    if "microgrid_mw" in case:
        return overrides | {"dsos.0.scale": case["microgrid_mw"] / _MICROGRID_MW}
    # To run isolated, the generator must cover the peak, from a bus whose lines can carry that.
    return overrides | {"dsos.0.generators.0": {"max_mw": _MICROGRID_MW, "bus": 2}}


def _costs(folder: Path) -> pd.DataFrame:
    """Write a sweep's tables, and return the day-ahead costs of each of its runs."""
    return pd.DataFrame(
        [
            {**case, "arrangement": name, **_day_ahead_costs(run, case)}
            for case, comparison in write_sweep(folder).cases
            for name, run in comparison.runs.items()
        ]
    )


def _day_ahead_costs(run: Run, case: dict[str, Any]) -> dict[str, Any]:
    """Return a run's day-ahead costs, with payments. The DSO's is the mean over the microgrids."""
    costs = (
        run.table("settlement").query("market == 'day_ahead'").groupby("operator").total_cost.sum()
    )
    rounds = run.table("rounds").query("market == 'day_ahead'")
    (first,) = rounds.itertuples()
    events = run.table("events").query(
        "market == 'day_ahead' and kind in ('shed_load', 'reserve_shortfall')"
    )
    row = {"tso": costs[TSO], "dso": costs.drop(TSO).mean(), "system": costs.sum()}
    if "flexible_share" in case:
        max_benefit = read_reference().benefit_per_mwh * 24 * case["flexible_share"] * _MICROGRID_MW
        row["dso_with_forgone_benefit"] = row["dso"] + max_benefit
    return row | {
        **_unproven(run, rounds),
        "share_at_price_cap": run.totals.share_at_price_cap,
        "status": first.status,
        "troubles": ", ".join(events.kind.unique()),
    }


def _unproven(run: Run, rounds: pd.DataFrame) -> dict[str, Any]:
    """Return what is unproven of the costs of a run's one day-ahead round, and their ranges.

    The microgrid's figures are means, as its cost is.
    """
    whole = unproven_money(rounds).sum()
    digest = commitment_digest(run.table("dispatch"))
    proof = proof_of(rounds, run.table("certificates"), run.table("settlement"), [digest])
    if proof is None:
        return {
            "unproven_cost": whole,
            "dso_unproven_cost": whole,
            "commitment": digest,
            "commitment_gap": 0.0,
            "dso_commitment_gap": 0.0,
            "system_below": 0.0,
            "system_above": 0.0,
        }
    gap = proof.commitments[0].gap
    dsos = [operator_cost(name, 0.0, whole, proof) for name in proof.operators if name != TSO]
    dso_gap = gap * fmean(dso.commitment_share for dso in dsos)
    return {
        "unproven_cost": whole,
        "dso_unproven_cost": dso_gap + fmean((dso.unproven or 0) + dso.rounding for dso in dsos),
        "commitment": digest,
        "commitment_gap": gap,
        "dso_commitment_gap": dso_gap,
        "system_below": proof.day_ahead_range.below,
        "system_above": proof.day_ahead_range.above,
    }


def _hosting_table(scope: _Scope, on_progress: Progress) -> pd.DataFrame:
    """Find the wind hosting capacity in each case of Figure 10."""
    points = [("size", mw, 0.5) for mw in (12.5, 25, 37.5)]
    points += [("share", _MICROGRID_MW, share) for share in _SHARES]
    cases = [
        {"varied": varied, "microgrid_mw": mw, "flexible_share": share, "wind_error": std}
        for std in (read_reference().assumed["wind_error"], *scope.varied["wind_error"])
        for varied, mw, share in points
    ]
    rows = []
    for k, case in enumerate(cases):
        on_progress("hosting", k / len(cases))
        hosted = hosting(SCENARIO, overrides=_overrides(case, scope))
        figures = {
            "wind_mw": hosted.wind_mw,
            "wind_share": hosted.share,
            "bound_share": hosted.bound_mw / hosted.peak_load_mw,
        }
        rows.append(case | figures | {"limit": hosted.limit})
    on_progress("hosting", 1.0)
    return pd.DataFrame(rows)
