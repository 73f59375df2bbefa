"""How a long run is split into stretches, which are simulated side by side."""

import re

from pydantic import BaseModel, ConfigDict

STRETCH_FOLDER = re.compile(r"stretch-\d{4}-\d{4}")
FIRST_STATE = "first-state.json"
"""A stretch's checkpoint after its warm-up."""
LAST_STATE = "last-state.json"
"""Its checkpoint after its last day."""


class Stretch(BaseModel):
    """Some consecutive days of a run. Days are counted from 0.

    Attributes:
        warm_up_day: The first day that is simulated, from the scenario's initial state.
        first_day: The first day that is kept.
        end_day: The day after the last.
    """

    model_config = ConfigDict(frozen=True)

    warm_up_day: int
    first_day: int
    end_day: int

    def __str__(self) -> str:
        first = self.first_day + 1
        return f"day {first}" if first == self.end_day else f"days {first} to {self.end_day}"

    @property
    def name(self) -> str:
        """The name of its folder, which lies within the run's until the stretches are joined."""
        return f"stretch-{self.first_day + 1:04}-{self.end_day:04}"

    @property
    def kept(self) -> range:
        """The days that it gives to the run."""
        return range(self.first_day, self.end_day)

    @property
    def simulated(self) -> range:
        """Those days, with the warm-up before them."""
        return range(self.warm_up_day, self.end_day)


class Split(BaseModel):
    """The scenario's `stretch_days` and `warm_up_days`."""

    model_config = ConfigDict(frozen=True)

    stretch_days: int
    warm_up_days: int

    def stretches(self, days: int) -> list[Stretch]:
        """Cut a run of so many days. The last stretch may be shorter, and so may early warm-ups."""
        return [
            Stretch(
                warm_up_day=max(0, first - self.warm_up_days),
                first_day=first,
                end_day=min(days, first + self.stretch_days),
            )
            for first in range(0, days, self.stretch_days)
        ]
