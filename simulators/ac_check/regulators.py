"""What gives the transmission grid reactive power in one period: running units, and plants."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from scenarios.system import TsoSystem
from simulators.powerflow import AreaFlow


class Regulators:
    """The units that are `running` and the plants that are not `out`, by bus.

    Attributes:
        limits_mvar: The sums of their lower and of their upper limits, at each bus that has any.
        setpoints_pu: The voltage that the scenario has them hold at each of those buses.
    """

    def __init__(self, tso: TsoSystem, running: Sequence[bool], out: Collection[str]) -> None:
        self._ranges_mvar = defaultdict[int, dict[str, tuple[float, float]]](dict)
        for unit, on, (lower, upper) in zip(tso.units, running, tso.limits_mvar, strict=True):
            if on:
                self._ranges_mvar[unit.bus][unit.name] = (
                    -np.inf if lower is None else lower,
                    np.inf if upper is None else upper,
                )
        for plant in tso.reactive_plants:
            if plant.name not in out:
                self._ranges_mvar[plant.bus][plant.name] = plant.min_mvar, plant.max_mvar
        self.limits_mvar = {
            bus: (sum(lower for lower, _ in own.values()), sum(upper for _, upper in own.values()))
            for bus, own in self._ranges_mvar.items()
        }
        self.setpoints_pu = {bus: tso.setpoints_pu.get(bus, 1.0) for bus in self.limits_mvar}
        self._idle_setpoints_pu = tso.setpoints_pu

    def or_slacks(self, slacks: list[int]) -> dict[int, float]:
        """Return `setpoints_pu`, or if nothing at all regulates, the setpoints of these slacks."""
        return self.setpoints_pu or {bus: self._idle_setpoints_pu.get(bus, 1.0) for bus in slacks}

    def shortfall_mvar(self, flow: AreaFlow) -> float:
        """Return how far a solution has them beyond their limits, summed over the buses."""
        generated_mvar = flow.generated_mvar
        return sum(
            max(0.0, generated_mvar[bus] - upper, lower - generated_mvar[bus])
            for bus, (lower, upper) in self.limits_mvar.items()
            if bus in generated_mvar
        )

    def shares_mvar(self, flow: AreaFlow) -> dict[str, float]:
        """Share each bus's reactive output among them by name, as evenly as their limits allow."""
        shares_mvar: dict[str, float] = {}
        for bus, total_mvar in flow.generated_mvar.items():
            here = self._ranges_mvar.get(bus)
            if not here:
                continue
            limits_mvar = np.array(list(here.values()))
            ample_mvar = abs(total_mvar) + np.abs(limits_mvar[np.isfinite(limits_mvar)]).sum() + 1
            lower, upper = np.clip(limits_mvar, -ample_mvar, ample_mvar).T
            levels = np.sort([*lower, *upper])
            totals_mvar = np.clip(levels[:, None], lower, upper).sum(axis=1)
            each_mvar = np.clip(np.interp(total_mvar, totals_mvar, levels), lower, upper)
            # The last bus to hold a voltage may be beyond its limits.
            each_mvar += (total_mvar - each_mvar.sum()) / len(here)
            shares_mvar |= zip(here, each_mvar.tolist(), strict=True)
        return shares_mvar
