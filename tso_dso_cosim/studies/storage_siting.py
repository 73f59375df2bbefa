"""Plans storage in three ways, and tries each plan in the co-simulation."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from market.arrangements.registry import COMMON_MARKET
from market.assessments.storage_siting import BuiltStore, Plan
from market.solver.pyomo_helpers import rare_garbage_collection
from scenarios.build.replicate import expand_dsos
from scenarios.files.yaml_file import dump, parse_yaml
from scenarios.loading import BuiltScenario, build_scenario
from scenarios.naming import make_unique
from scenarios.schema.operators import RESOURCE_KEYS, Storage
from scenarios.schema.scenario import Scenario
from scenarios.system import TSO
from simulators.ac_check.single_feeder import extremes
from simulators.recording.own_files import write_own
from tso_dso_cosim.execution.process_pool import Progress, ignore_progress, run_all
from tso_dso_cosim.execution.run import plan_jobs
from tso_dso_cosim.execution.sweep import register_cases, sweep_layout, write_sweep
from tso_dso_cosim.reporting import write_report
from tso_dso_cosim.results.assessment import Assessment, begin_assessment, finish_assessment
from tso_dso_cosim.results.layout import Layout, assessment_files
from tso_dso_cosim.results.output_folder import Location, locked_output_folder, safe_name
from tso_dso_cosim.studies.storage_planner import FeederPlan, Planner

PLANS = ("nothing", "bottom_up", "top_down", "both_apart", "multi_level")
_CHOSEN = "scenario.yaml"
_SCENARIOS = (_CHOSEN, *(f"{name}.yaml" for name in PLANS))
_TABLES = ("plans", "storage", "feeders", "feeder_ac")
_MEASURES = [
    "social_cost",
    "shed_mwh",
    "curtailed_mwh",
    "violation_periods",
    "unproven_cost",
    "warnings",
    "error",
]
_STORAGE = ["plan", "operator", "bus", "technology", "max_mw", "capacity_mwh", "cost_per_year"]
_AC = ["dso", "stage", "time", "min_vm_pu", "max_vm_pu", "loading_percent", "within_limits"]


def site_storage(
    scenario: Location = "storage",
    *,
    arrangement: str = COMMON_MARKET,
    days: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    report: bool = True,
    workers: int = 1,
    allow_remote: bool = False,
    progress: Progress | None = None,
) -> Assessment:
    """Place and size new storage in several ways, and try each plan in the co-simulation.

    `bottom_up` finds the least investment that keeps each feeder within its limits. `top_down`
    minimises investment and operation with stores at transmission buses, and sees no feeder limit.
    `both_apart` builds both of those, `multi_level` plans both levels at once, and `nothing` is the
    baseline. Costs come from the scenario's `storage_siting` section. docs/assessments.md says
    more.

    Each plan is written as a scenario. The cheapest, investment included, is also `scenario.yaml`.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        arrangement: The arrangement under which the plans are run.
        days: The number of market days, which stand for the whole year. Default: the scenario's.
        overrides: Values in place of the scenario's, by dotted key.
        out: The output folder. Default: a new one under `results/`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        report: Whether to write `report.html` as well.
        workers: How many plans are run side by side. More than 1 starts other processes, so a
            script then needs an `if __name__ == "__main__":` guard.
        allow_remote: Whether the scenario may name simulators beyond loopback.
        progress: Called with `"planning"` or a run's label, and the share of it that is done.

    Returns:
        An assessment with four tables. `plans` compares the plans' costs, and has the `error` of
        any whose run failed. `storage` lists what they build. `feeders` and `feeder_ac` give each
        feeder's verdict, and its AC results before and after the bottom-up plan.
        `facts["chosen"]` names the cheapest plan.

    Raises:
        InputError: If the scenario or an argument is invalid, or the folder cannot be used.
        SolverError: If a planning problem for the whole system has no solution.
    """
    loaded = build_scenario(scenario, days=days, overrides=overrides)
    plan_jobs(loaded, [arrangement], 1, allow_remote=allow_remote)  # raises if it cannot be run
    planner = Planner(loaded)
    on_progress = progress or ignore_progress
    runs = sweep_layout(({"plan": name}, [safe_name(arrangement)]) for name in PLANS)
    layout = Layout([*_SCENARIOS, *assessment_files(_TABLES)], {"runs": runs}).with_report(report)
    with locked_output_folder(
        out, f"{loaded.name}-siting", overwrite, layout=layout, inputs=loaded.input_hashes()
    ) as folder:
        begin_assessment(folder, "siting", ["runs"], _SCENARIOS)
        on_progress("planning", 0.0)
        with threadpool_limits(1), rare_garbage_collection():
            feeder_plans = {dso.name: planner.cure(dso.name) for dso in loaded.system.dsos}
            on_progress("planning", 0.4)
            bottom_up = Plan(
                [
                    store
                    for feeder_plan in feeder_plans.values()
                    for store in feeder_plan.plan.built
                ],
                max((c.plan.gap for c in feeder_plans.values()), default=0),
            )
            top_down = planner.top_down()
            both = Plan([*bottom_up.built, *top_down.built], max(bottom_up.gap, top_down.gap))
            multi_level = planner.multi_level(feeder_plans)
        plans = dict(zip(PLANS, (Plan([], 0), bottom_up, top_down, both, multi_level), strict=True))
        on_progress("planning", 1.0)

        texts = {
            name: _scenario_with(loaded, plan.built, arrangement) for name, plan in plans.items()
        }
        outcomes = _run_plans(texts, folder, arrangement, workers, allow_remote, progress)
        years = loaded.system.calendar.whole.end_minute / 60 / 8760
        outcomes.insert(
            1, "investment", [years * sum(b.cost_per_year for b in p.built) for p in plans.values()]
        )
        outcomes.insert(3, "total_cost", outcomes.investment + outcomes.social_cost)
        outcomes["planning_gap"] = [plan.gap for plan in plans.values()]
        chosen = outcomes.plan[outcomes.total_cost.fillna(float("inf")).idxmin()]
        write_own(folder / _CHOSEN, texts[chosen])
        tables = {
            "plans": outcomes,
            "storage": pd.DataFrame(
                [_row(loaded, name, b) for name, p in plans.items() for b in p.built],
                columns=_STORAGE,
            ),
            "feeders": pd.DataFrame(
                [(name, feeder_plan.verdict) for name, feeder_plan in feeder_plans.items()],
                columns=["dso", "verdict"],
            ),
            "feeder_ac": pd.DataFrame(
                [row for name, c in feeder_plans.items() for row in _ac_rows(loaded, name, c)],
                columns=_AC,
            ),
        }
        facts = {
            "scenario": loaded.name,
            "days": loaded.days,
            "timezone": loaded.system.calendar.timezone,
            "arrangement": arrangement,
            "chosen": chosen,
            "notes": loaded.notes,
            "currency": loaded.settings.currency,
        }
        assessment = finish_assessment(folder, tables, facts)
        if report:
            from tso_dso_cosim.studies.storage_siting_page import siting_page

            write_report(siting_page(assessment), folder)
    return assessment


def _run_plans(
    texts: dict[str, str],
    folder: Path,
    arrangement: str,
    workers: int,
    allow_remote: bool,
    progress: Progress | None,
) -> pd.DataFrame:
    """Write each plan's scenario and run it, and return a row of measures for each plan.

    Plans that build the same share a run.
    """
    for name, text in texts.items():
        write_own(folder / f"{name}.yaml", text)
    first = {text: name for name, text in reversed(texts.items())}
    planned = [
        (
            {"plan": name},
            plan_jobs(
                build_scenario(folder / f"{name}.yaml"), [arrangement], 1, allow_remote=allow_remote
            ),
        )
        for name in texts
        if name in first.values()
    ]
    run_all(register_cases(planned, folder / "runs"), workers, progress)
    runs = write_sweep(folder / "runs").table.set_index("plan").reindex(columns=_MEASURES)
    return (
        runs.loc[[first[text] for text in texts.values()]]
        .set_axis(pd.Index(texts, name="plan"))
        .reset_index()
    )


def _bus_name(loaded: BuiltScenario, built: BuiltStore) -> str:
    places = loaded.areas[built.site.operator or TSO][1].places
    return next(name for name, n in places.items() if n == built.site.store.bus)


def _row(loaded: BuiltScenario, plan: str, built: BuiltStore) -> tuple[Any, ...]:
    operator = built.site.operator or TSO
    kind = built.site.store.name
    return plan, operator, _bus_name(loaded, built), kind, built.mw, built.mwh, built.cost_per_year


def _ac_rows(loaded: BuiltScenario, name: str, feeder_plan: FeederPlan) -> Iterator[dict[str, Any]]:
    calendar = loaded.system.calendar
    for stage, days in (("before", feeder_plan.before), ("after", feeder_plan.after)):
        for span, results in zip(calendar.days, days, strict=True):
            for minute, result in zip(span.starts, results, strict=True):
                yield {
                    "dso": name,
                    "stage": stage,
                    "time": calendar.time(minute),
                    **extremes(result.flow),
                    "within_limits": result.feasible,
                }


def _scenario_with(loaded: BuiltScenario, built: list[BuiltStore], arrangement: str) -> str:
    """Return the YAML of the scenario with the new stores in it.

    Each copy of a DSO gets an entry of its own, since each may get other stores.
    """
    whole = Scenario.model_validate(parse_yaml(loaded.resolved_yaml(arrangement), "")[0])

    def equipped(operator: str, section: Any) -> Any:
        area = loaded.areas[operator][0]
        own = [b for b in built if (b.site.operator or TSO) == operator]
        taken = [r.name for kind in RESOURCE_KEYS for r in getattr(area, kind, [])]
        names = make_unique([f"new_{b.site.store.name}_{_bus_name(loaded, b)}" for b in own], taken)
        stores = [
            _store(b, name, _bus_name(loaded, b), getattr(section, "scale", 1))
            for b, name in zip(own, names, strict=True)
        ]
        return section.model_copy(
            update={"storage": [*(area.storage or []), *stores]} if own else {}
        )

    dsos = [
        equipped(dso.name, dso.model_copy(update={"copies": None})) for _, dso in expand_dsos(whole)
    ]
    changes = {"transmission": equipped(TSO, whole.transmission), "dsos": dsos, "dso_count": None}
    return dump(
        whole.model_copy(update=changes).model_dump(mode="json", exclude_defaults=True)
        | {"format_version": whole.format_version}
    )


def _store(built: BuiltStore, name: str, bus: str, scale: float) -> Storage:
    """Describe a planned store as a scenario does, before its operator's `scale` is applied.

    It is made a little larger, so that rounding leaves the planned levels within reach.
    """
    mw, mwh = (round(size / scale + 1e-4, 4) for size in (built.mw, built.mwh))
    levels = [min(round(level / scale, 4), mwh) for level in built.midnight_mwh]
    keys = built.site.store.model_dump(include={"charge_efficiency", "discharge_efficiency"})
    keys |= {"midnight_mwh": levels} if levels[1:] else {"initial_mwh": levels[0]}
    return Storage(name=name, bus=bus, max_mw=mw, capacity_mwh=mwh, **keys)
