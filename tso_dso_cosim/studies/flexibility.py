"""Measures flexibility around the day-ahead schedules, in three views.

The index is the largest multiple of an uncertainty interval for which operation stays feasible. It
is of the kind defined by Swaney and Grossmann (1985), "An index for operational flexibility in
chemical process design. Part I: Formulation and theory", AIChE Journal 31(4).
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from market.assessments.flexibility import (
    VIEWS,
    ClearedDay,
    dso_curve,
    dso_period,
    max_absorbed_error,
)
from market.data.curves import Curve
from market.solver.pyomo_helpers import rare_garbage_collection
from scenarios import InputError
from scenarios.loading import build_scenario
from scenarios.system import System
from simulators.ac_check.single_feeder import FeederPowerFlow, extremes
from simulators.offline import planned_round, scheduled_days
from tso_dso_cosim.execution.process_pool import Progress, ignore_progress
from tso_dso_cosim.execution.run import DEFAULT_ARRANGEMENTS, require_arrangements
from tso_dso_cosim.reporting import write_report
from tso_dso_cosim.results.assessment import Assessment, begin_assessment, finish_assessment
from tso_dso_cosim.results.layout import Layout, assessment_files
from tso_dso_cosim.results.output_folder import Location, locked_output_folder
from tso_dso_cosim.studies.pq_region import pq_corners

_DEFAULT_COVERAGE = 0.95
_KEYS = "arrangement time view"
_COLUMNS = {
    "index": f"{_KEYS} up_band_mw down_band_mw up_multiple down_multiple index direction limit",
    "ranges": f"{_KEYS} dso exchange_mw up_mw down_mw",
    "curves": f"{_KEYS} dso exchange_mw marginal_cost extra_cost_per_h",
    "regions": f"{_KEYS} dso p_mw q_mvar ac_p_mw ac_q_mvar min_vm_pu max_vm_pu loading_percent "
    "ac_feasible",
}

Row = dict[str, Any]


def flexibility(
    scenario: Location = "ieee30",
    *,
    arrangements: Sequence[str] = DEFAULT_ARRANGEMENTS,
    days: int | None = None,
    periods: Sequence[str | datetime] | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Assessment:
    """Measure how much wind error each day-ahead schedule can absorb, and what each DSO can offer.

    Each period is taken on its own, with nothing out of service, in three views. In `transmission`
    only the TSO's resources move. `top_down` adds the DSOs' resources but ignores their feeders'
    limits, and `multi_level` keeps those. docs/assessments.md says more.

    Args:
        scenario: The path of a YAML file, or a bundled scenario's name.
        arrangements: The arrangements whose day-ahead schedules are measured.
        days: The number of market days. Default: the scenario's.
        periods: The times for which P–Q regions are drawn, on the first arrangement's schedule.
            Each is a datetime, `"2026-01-15T18:00"`, or `"18:00"` on the first day, in the
            scenario's zone unless it names one. Default: the periods of the DSOs' highest and
            lowest load.
        overrides: Values in place of the scenario's, by dotted key.
        out: The output folder. Default: a new one under `results/`.
        overwrite: Whether to delete this program's earlier output in that folder first.
        report: Whether to write `report.html` as well.
        progress: Called with an arrangement's name and the share of it that is done, from 0 to 1.

    Returns:
        An assessment with five tables. `index` has, for each period, the largest multiple of the
        wind error interval that can be absorbed, and `summary` its worst period. `ranges` says
        how far each DSO's import can fall and rise, and `curves` at what marginal cost.
        `regions` has the corners of each DSO's P–Q region, each with its AC power flow.

    Raises:
        InputError: If the scenario or an argument is invalid, or the folder cannot be used.
        RoundError: If a day-ahead round has no solution, or the solver finds none.

    Example:
        >>> import tso_dso_cosim as cosim
        >>> assessment = cosim.flexibility("ieee30", arrangements=["centralised"])
        >>> worst = assessment.tables["summary"][["view", "index", "limit"]]
    """
    loaded = build_scenario(scenario, days=days, overrides=overrides)
    require_arrangements(loaded, arrangements)
    system = loaded.system
    calendar = loaded.system.calendar
    region_minutes = (
        [_minute_of(time, system) for time in periods] if periods else _extreme_minutes(system)
    )
    coverage = system.wind.reserve_coverage or _DEFAULT_COVERAGE
    rows: dict[str, list[Row]] = {name: [] for name in _COLUMNS}
    warnings = []
    on_progress = progress or ignore_progress
    layout = Layout(assessment_files([*_COLUMNS, "summary"])).with_report(report)
    with (
        locked_output_folder(
            out,
            f"{loaded.name}-flexibility",
            overwrite,
            layout=layout,
            inputs=loaded.input_hashes(),
        ) as folder,
        threadpool_limits(1),
        rare_garbage_collection(),
    ):
        begin_assessment(folder, "flexibility")
        for name in dict.fromkeys(arrangements):
            on_progress(name, 0.0)
            for d, (day, status) in enumerate(scheduled_days(system, name, coverage)):
                warnings += [
                    f"{name}, day {d + 1}: {trouble}" for trouble in _troubles(day, status)
                ]
                for t, minute in enumerate(calendar.days[d].starts):
                    keys = {"arrangement": name, "time": calendar.time(minute)}
                    for table, row in [*_index(day, t), *_ranges(day, t)]:
                        rows[table].append(keys | row)
                    if name == arrangements[0] and minute in region_minutes:
                        rows["regions"] += [keys | row for row in _regions(system, day, d, t)]
                    on_progress(
                        name, (minute + calendar.days[d].period_minutes) / calendar.whole.end_minute
                    )
        tables = {name: pd.DataFrame(rows[name], columns=c.split()) for name, c in _COLUMNS.items()}
        facts = {
            "scenario": loaded.name,
            "timezone": calendar.timezone,
            "coverage": coverage,
            "warnings": warnings,
            "notes": loaded.notes,
            "currency": loaded.settings.currency,
        }
        assessment = finish_assessment(
            folder, {"summary": _summary(tables["index"]), **tables}, facts
        )
        if report:
            from tso_dso_cosim.studies.flexibility_page import flexibility_page

            write_report(flexibility_page(assessment), folder)
    return assessment


def _troubles(day: ClearedDay, status: str) -> Iterator[str]:
    if status != "optimal":
        yield f"the schedule's round ended with status '{status}'."
    schedules = (day.tso_schedule, *day.dso_schedules.values())
    if any(event.kind == "shed_load" for schedule in schedules for event in schedule.incidents):
        yield "the schedule sheds load already. Flexibility is measured from there."
    if any(event.kind == "surplus" for schedule in schedules for event in schedule.incidents):
        yield "the schedule leaves a surplus already. Flexibility is measured from there."


def _index(day: ClearedDay, t: int) -> Iterator[tuple[str, Row]]:
    """Yield period `t`'s row of the table `index` for each view, after the table's name."""
    for view in VIEWS:
        by_direction = max_absorbed_error(day, t, view)
        if not by_direction:
            continue
        tightest = min(by_direction, key=lambda direction: by_direction[direction].multiple)
        row: Row = {
            "view": view,
            "index": by_direction[tightest].multiple,
            "direction": tightest,
            "limit": by_direction[tightest].limit,
        }
        for direction, mw in day.band_mw.items():
            row[f"{direction}_band_mw"] = mw[t]
        for direction, result in by_direction.items():
            row[f"{direction}_multiple"] = result.multiple
        yield "index", row


def _summary(index: pd.DataFrame) -> pd.DataFrame:
    """Pick the worst period of each arrangement and view, whose index is that of the horizon."""
    index = index.astype({"index": float})
    grouped = index.groupby(["arrangement", "view"], sort=False)["index"]
    worst = index.loc[
        grouped.idxmin(), ["arrangement", "view", "index", "time", "direction", "limit"]
    ]
    return worst.assign(mean_index=grouped.mean().to_numpy()).reset_index(drop=True)


def _ranges(day: ClearedDay, t: int) -> Iterator[tuple[str, Row]]:
    """Yield period `t`'s rows of the tables `ranges` and `curves`, each after its table's name.

    In the transmission view a DSO offers nothing.
    """
    for name, plan in day.dso_schedules.items():
        scheduled_mw = plan.position.exchange_mw[t]
        yield (
            "ranges",
            {
                "view": VIEWS[0],
                "dso": name,
                "exchange_mw": scheduled_mw,
                "up_mw": 0.0,
                "down_mw": 0.0,
            },
        )
        for view in VIEWS[1:]:
            curve = dso_curve(day, name, t, view)
            keys = {"view": view, "dso": name}
            reach = {
                "up_mw": max(0.0, scheduled_mw - curve.mw[0]),
                "down_mw": max(0.0, curve.mw[-1] - scheduled_mw),
            }
            yield "ranges", {**keys, "exchange_mw": scheduled_mw, **reach}
            ends = ((p, mw) for p in curve.pieces() for mw in (p.start_mw, p.end_mw))
            for mw, price in dict.fromkeys((mw, piece.price_at(mw)) for piece, mw in ends):
                extra = _benefit_up_to(curve, scheduled_mw) - _benefit_up_to(curve, mw)
                yield (
                    "curves",
                    {**keys, "exchange_mw": mw, "marginal_cost": price, "extra_cost_per_h": extra},
                )


def _benefit_up_to(curve: Curve, mw: float) -> float:
    """Integrate a DSO's marginal value from its lowest import up to `mw`, in money per hour."""
    return sum(p.area_to(min(mw, p.end_mw)) for p in curve.pieces() if mw > p.start_mw)


def _regions(system: System, day: ClearedDay, d: int, t: int) -> Iterator[Row]:
    """Yield a row for each corner of each DSO's P–Q region, in period `t` of day `d`.

    The regions rest on the loads without losses, since the AC power flow finds each corner's own.
    """
    for name, lossless in planned_round(system, d).dsos.items():
        power_flow = FeederPowerFlow(lossless.feeder)
        root = lossless.feeder.network.root
        for view in VIEWS[1:]:
            dso = dso_period(lossless, day.dso_schedules[name], t, view)
            for corner in pq_corners(dso, day.rules, power_flow, corrected=view == "multi_level"):
                linear_mva = corner.drawn_mva.sum()
                flow = corner.flow
                head_mva = (
                    complex(flow.p_mw[root], flow.q_mvar[root]) + corner.drawn_mva[root]
                    if flow
                    else complex(np.nan, np.nan)
                )
                powers = {
                    "p_mw": linear_mva.real,
                    "q_mvar": linear_mva.imag,
                    "ac_p_mw": head_mva.real,
                    "ac_q_mvar": head_mva.imag,
                }
                yield {
                    "view": view,
                    "dso": name,
                    **powers,
                    **extremes(flow),
                    "ac_feasible": corner.feasible,
                }


def _extreme_minutes(system: System) -> list[int]:
    """Return the starts of the periods in which the DSOs' total load is highest and lowest."""
    if not system.dsos:
        return []
    starts = [minute for span in system.calendar.days for minute in span.starts]
    load_mw = np.concatenate(
        [
            sum(dso.demand.mva(span).real.sum(axis=0) for dso in system.dsos)
            for span in system.calendar.days
        ]
    )
    return [starts[int(load_mw.argmax())], starts[int(load_mw.argmin())]]


def _minute_of(time: str | datetime, system: System) -> int:
    """Return the start of the day-ahead period that holds `time`, in minutes from the run's start.

    A time of day is on the first day.
    """
    calendar = system.calendar
    zone = ZoneInfo(system.calendar.timezone)
    try:
        if isinstance(time, str):
            first_day = f"{calendar.start.astimezone(zone):%F}T"
            time = datetime.fromisoformat(first_day + time.zfill(5) if len(time) <= 5 else time)
    except ValueError:
        raise InputError(f"'{time}' is no time. Write 18:00, or 2026-01-15T18:00.") from None
    minute = int((time.replace(tzinfo=time.tzinfo or zone) - calendar.start).total_seconds() // 60)
    if not 0 <= minute < calendar.whole.end_minute:
        raise InputError(
            f"{time} lies outside the run, which starts {calendar.start:%F %R} UTC. "
            "Choose a time in it."
        )
    return minute - minute % calendar.days[0].period_minutes
