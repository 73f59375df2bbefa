"""The totals of a split run's joints, and the warning that goes with them."""

import pandas as pd
from pydantic import BaseModel, ConfigDict


class JointTotals(BaseModel):
    """How far the states differ where a run's stretches were joined. Only what `matters` counts.

    Attributes:
        count: The number of joints.
        differing: The number of joints at which anything differs.
        appeared_mwh: The energy that stores gain at joints, without having been charged.
        vanished_mwh: The energy that they lose there.
        switched_units: How often a unit is on at one side and off at the other. No start is booked
            for that, and no minimum time is kept.
        worst_hours_in_state: The largest jump in the part of a minimum time that a unit has served.
        worst_output_mw: The largest jump in the output from which a unit ramps.
        worst_planned_mw: The largest difference between the two plans for the next day, of any
            resource in any period.
    """

    model_config = ConfigDict(frozen=True)

    count: int
    differing: int
    appeared_mwh: float
    vanished_mwh: float
    switched_units: int
    worst_hours_in_state: float
    worst_output_mw: float
    worst_planned_mw: float


def joint_totals(joints: pd.DataFrame) -> JointTotals:
    """Sum up these rows of the table `joints`."""
    rows = joints[joints.matters]

    def jumps(quantity: str) -> pd.Series:
        return rows.difference[rows.quantity == quantity]

    def worst(quantity: str) -> float:
        return float(max(jumps(quantity).abs(), default=0))

    return JointTotals(
        count=joints.time.nunique(),
        differing=rows.time.nunique(),
        appeared_mwh=jumps("stored_mwh").clip(lower=0).sum(),
        vanished_mwh=0.0 - jumps("stored_mwh").clip(upper=0).sum(),
        switched_units=len(jumps("on")),
        worst_hours_in_state=worst("hours_in_state"),
        worst_output_mw=worst("output_mw"),
        worst_planned_mw=worst("planned_p_mw"),
    )


def joint_warnings(joints: pd.DataFrame) -> list[str]:
    """Say where the states first differ, and in what, if they do at any joint."""
    rows = joints[joints.matters]
    if rows.empty:
        return []
    first = rows[rows.time == rows.time.min()]
    return [
        f"the states differ at {rows.time.nunique()} of {joints.time.nunique()} joints, first at "
        f"{first.time.min():%Y-%m-%d %H:%M} UTC ({', '.join(first.quantity.unique()[:3])}), so "
        "from there on the run may differ from one in a single piece; try more warm_up_days"
    ]
