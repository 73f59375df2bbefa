"""What a report says of the joints of runs that were split into stretches."""

from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

import pandas as pd

from tso_dso_cosim.reporting.page import Section
from tso_dso_cosim.reporting.style import amount, counted, with_prose
from tso_dso_cosim.results.joints import joint_totals
from tso_dso_cosim.results.run import Run

_MAX_ROWS = 60
_SUBJECTS = {
    "stored": "stores",
    "on": "units",
    "hours": "units",
    "output": "units",
    "planned": "plans",
    "expected": "course",
    "committed": "course",
    "loss": "losses",
}
"""What a quantity is about, by the first word of its name."""
_COLUMNS = {
    "appeared_mwh": "Appears in stores, MWh",
    "vanished_mwh": "Vanishes, MWh",
    "switched_units": "Units switched",
    "worst_hours_in_state": "Hours in state, h",
    "worst_output_mw": "Output, MW",
    "worst_planned_mw": "Next day's plan, MW",
}


def describe_joints(runs: Sequence[Run]) -> list[str]:
    """Say how these runs were split, and how far the states differ at their joints."""
    totals = [run.summary.totals.joints for run in runs if run.summary.totals]
    joints = [own for own in totals if own and own.count]
    if not joints:
        return []
    splits = {run.summary.split for run in runs if run.summary.split}
    how = f"{'The run was' if len(joints) == 1 else f'{len(joints):,} runs were'} joined from "
    if len(splits) == 1:
        (split,) = splits
        how += (
            f"stretches of {counted(split.stretch_days, 'day')}, with "
            f"{counted(split.warm_up_days, 'day')} of warm-up."
        )
    else:
        how += "stretches."
    count = counted(sum(own.count for own in joints), "joint")
    differing = sum(own.differing for own in joints)
    if not differing:
        return [f"{how} The states agree at {'its' if count == '1 joint' else 'all'} {count}."]
    switched = sum(own.switched_units for own in joints)
    return [
        f"{how} The states differ at {differing:,} of {count}. There, "
        f"{amount(sum(own.appeared_mwh for own in joints))} MWh appear in stores and "
        f"{amount(sum(own.vanished_mwh for own in joints))} MWh vanish, "
        f"{counted(switched, 'unit')} {'is' if switched == 1 else 'are'} switched on or off, and "
        f"a ramping unit's output jumps by up to "
        f"{amount(max(own.worst_output_mw for own in joints))} MW. No cost is booked for that"
        f"{', and no verdict allows for it' if len(joints) > 1 else ''}."
    ]


def joint_sections(runs: Mapping[str, Run]) -> list[Section]:
    """Tabulate each joint of these runs, which are by arrangement, if any was split."""
    tables = {name: _by_joint(run) for name, run in runs.items() if run.summary.stretches[1:]}
    if not tables:
        return []
    meaning = (
        "At each joint, the state in which one stretch ends is set against the state that the "
        "next one reached in its warm-up. Energy is summed over the stores, and the last three "
        "figures are the largest difference of any unit or resource. The table joints has every "
        "state."
    )
    if any(len(run.summary.stretches) > _MAX_ROWS + 1 for run in runs.values()):
        meaning += (
            f" Shown are the {_MAX_ROWS} joints at which the most energy appears or vanishes."
        )
    return [Section("joints", "Where the stretches meet", meaning, tables=tables)]


def _by_joint(run: Run) -> pd.DataFrame:
    zone = ZoneInfo(run.summary.timezone)
    joints = [
        (time, rows, joint_totals(rows)) for time, rows in run.table("joints").groupby("time")
    ]
    joints.sort(
        key=lambda joint: (-joint[2].appeared_mwh - joint[2].vanished_mwh, -joint[2].differing)
    )
    shown = [
        [
            f"{time.tz_convert(zone):%Y-%m-%d}",
            *(_figure(getattr(totals, name)) for name in _COLUMNS),
            ", ".join(dict.fromkeys(map(_subject, rows.quantity[rows.matters]))) or "nothing",
        ]
        for time, rows, totals in joints[:_MAX_ROWS]
    ]
    table = pd.DataFrame(sorted(shown), columns=["Start of", *_COLUMNS.values(), "What differs"])
    return with_prose(table, "What differs")


def _subject(quantity: str) -> str:
    return _SUBJECTS.get(quantity.partition("_")[0], quantity)


def _figure(value: float) -> str:
    return str(value) if isinstance(value, int) else amount(value)
