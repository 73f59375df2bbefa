"""Puts the series of a PyPSA network on a run's clock."""

import functools
import re
from datetime import UTC

import numpy as np
import pandas as pd

from scenarios.calendar import Calendar
from scenarios.errors import InputError
from scenarios.grids.grid import Shape
from scenarios.grids.pypsa.files import Source
from scenarios.grids.pypsa.tables import Numbers

_HOUR_S = 3600.0


class Snapshots:
    """The periods for which a network's series have values, and the shapes made from those.

    Times are in UTC, as in PyPSA. Snapshots that are no times follow each other from a run's start.

    Attributes:
        count: The number of snapshots.
        step_h: The usual length of one, in which PyPSA counts ramps and times on and off.
        shapes: The shapes made so far, by name.
    """

    def __init__(self, source: Source) -> None:
        self._path = source.path
        frame = source.snapshots
        self.count = len(frame)
        self.shapes: dict[str, Shape] = {}
        column = next((name for name in ("stores", "weightings") if name in frame), None)
        weights = pd.to_numeric(frame[column], errors="coerce") if column else [1] * self.count
        self._weights_s = _HOUR_S * np.array(weights, dtype=float)
        if not ((self._weights_s > 0) & (self._weights_s < 1e12)).all():
            cause = f"a snapshot's weighting for {column} is no positive number"
            raise InputError(f"{self._path}: {cause}. Write its length in hours.")
        starts_s = self._times_s(frame.snapshot)
        self._is_dated = starts_s is not None
        self._lengths_s = self._weights_s
        self._starts_s = np.r_[0, np.cumsum(self._weights_s)[:-1]] if starts_s is None else starts_s
        steps_s = np.diff(self._starts_s)
        if not (steps_s > 0).all():
            cause = f"snapshot {(steps_s <= 0).argmax() + 2} is no later than the one before it"
            raise InputError(f"{self._path}: {cause}. Put them in order, in UTC.")
        if not np.allclose(steps_s, self._weights_s[:-1]):
            self._lengths_s = np.full(self.count, steps_s.min())
        self.step_h = float(np.median(self._lengths_s)) / _HOUR_S

    def shape(self, name: str, values: Numbers) -> str:
        """Return the name of a shape with these values, which is `name` unless they are all 1."""
        if (values == 1).all():
            return "flat"
        self.shapes[name] = functools.partial(self._sample, values)
        return name

    def notes(self) -> list[str]:
        """Say how the snapshots are understood."""
        notes = []
        if self.shapes and self.count > 1:
            notes.append(f"its series {self._extent()}.")
        if not np.allclose(self._lengths_s, self._weights_s):
            notes.append(
                f"its snapshots last {self.step_h:g} h each: their weightings are left out."
            )
        return notes

    def _times_s(self, labels: pd.Series) -> Numbers | None:
        """Return the snapshots' times, or `None` if they only have numbers or names."""
        written = labels.astype(str)
        if not any(re.search(r"\d[-./: ]\w+[-./: ,]+\d|\d{8}T", label) for label in written):
            return None
        times = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce")
        if times.isna().any():
            cause = f"the snapshot '{written[times.isna()].iloc[0]}' is no time that can be read"
            raise InputError(f"{self._path}: {cause}. Write it like 2030-01-31 18:00:00.")
        return np.asarray((times - pd.Timestamp(0, tz=UTC)).dt.total_seconds(), dtype=float)

    def _extent(self) -> str:
        end_s = self._starts_s[-1] + self._lengths_s[-1]
        if self._is_dated:
            return f"hold {_written(self._starts_s[0])} to {_written(end_s)} UTC"
        return f"have no dates, and hold {end_s / _HOUR_S:g} h from the run's start"

    def _sample(self, values: Numbers, calendar: Calendar) -> Numbers:
        """Return a series' mean in each balancing period."""
        if len(values) == 1:
            return np.full(calendar.whole.periods, values[0])
        edges_s = 60.0 * np.array(calendar.whole.edges)
        edges_s += calendar.start.timestamp() if self._is_dated else 0
        first = np.searchsorted(self._starts_s, edges_s, "right").clip(1) - 1
        into_s = (edges_s - self._starts_s[first]).clip(0, self._lengths_s[first])

        def integral(heights: Numbers) -> Numbers:
            before = np.r_[0, np.cumsum(heights * self._lengths_s)]
            return np.asarray(np.diff(before[first] + heights[first] * into_s))

        is_missing = integral(np.ones(self.count)) < np.diff(edges_s) - 1e-3
        if is_missing.any():
            minute = calendar.whole.edges[is_missing.argmax()]
            raise InputError(
                f"{self._path}: no snapshot covers {_written(calendar.time(minute).timestamp())} "
                f"UTC, which the run needs. Its series {self._extent()}. Change start, days or "
                "timezone."
            )
        means = (integral(values) / np.diff(edges_s)).clip(values.min(), values.max())
        # A period within one snapshot takes its value to the last digit.
        is_within = edges_s[1:] <= (self._starts_s + self._lengths_s)[first[:-1]]
        return np.asarray(np.where(is_within, values[first[:-1]], means))


def _written(seconds: float) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):%Y-%m-%d %H:%M}"
