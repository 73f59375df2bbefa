"""Convex piecewise linear costs of one quantity, with the operations of dynamic programming."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Self

from market.data.base import Record

Step = tuple[float, float]
"""A width, and the slope over it."""

_POINT = 1e-9
"""A step no wider than this is dropped."""


class ConvexCost(Record):
    """A convex piecewise linear function that is 0 at `anchor`.

    It has the rising `slopes` between its rising `points`. Beyond the ends, the outer slopes go on.
    """

    anchor: float
    points: list[float]
    slopes: list[float]

    @classmethod
    def around(cls, anchor: float, below: Iterable[Step], above: Iterable[Step]) -> Self:
        """Build it from the steps on either side of the anchor, in any order."""
        lower = [step for step in below if step[0] > _POINT]
        start = anchor - sum(width for width, _ in lower)
        return cls._stacked(anchor, start, [*lower, *above])

    @classmethod
    def kink(cls, anchor: float, slope_below: float, slope_above: float) -> Self:
        """Build it with one slope on each side of the anchor."""
        return cls.around(anchor, [(1.0, slope_below)], [(1.0, slope_above)])

    @classmethod
    def _stacked(cls, anchor: float, start: float, steps: Iterable[Step]) -> Self:
        """Lay steps end to end from `start`, the lowest slope first. Equal slopes are joined."""
        widths: dict[float, float] = {}
        for width, slope in sorted(steps, key=lambda step: step[1]):
            if width > _POINT:
                widths[slope] = widths.get(slope, 0.0) + width
        if not widths:
            widths = {0.0: 0.0}
        points = list(accumulate(widths.values(), initial=start))
        return cls(anchor=anchor, points=points, slopes=list(widths))

    def steps(self, low: float, high: float) -> list[Step]:
        """List the steps from `low` up to `high`."""
        inner = [point for point in self.points[1:-1] if low < point < high]
        return [
            (end - start, self.slope_above((start + end) / 2))
            for start, end in pairwise([low, *inner, high])
            if end - start > _POINT
        ]

    def slope_above(self, x: float) -> float:
        """Return the slope just above `x`."""
        return self.slopes[bisect_right(self.points, x, 1, len(self.slopes)) - 1]

    def value(self, x: float) -> float:
        """Return the cost at `x`."""
        low, high = sorted((x, self.anchor))
        rise = sum(width * slope for width, slope in self.steps(low, high))
        return rise if x > self.anchor else -rise

    def over(self, low: float, high: float) -> Self:
        """Return it with these ends."""
        return self._stacked(self.anchor, low, self.steps(low, high))

    def plus(self, other: "ConvexCost") -> Self:
        """Return the sum, between this one's ends and with its anchor."""
        low = self.points[0]
        high = self.points[-1]
        points = sorted({*self.points, *(x for x in other.points[1:-1] if low < x < high)})
        steps = []
        for start, end in pairwise(points):
            middle = (start + end) / 2
            steps.append((end - start, self.slope_above(middle) + other.slope_above(middle)))
        return self._stacked(self.anchor, low, steps)

    def tilted(self, slope: float) -> Self:
        """Return it with `slope` added everywhere."""
        return self.replace(slopes=[own + slope for own in self.slopes])

    def clipped(self, lowest: float, highest: float) -> Self:
        """Return it with no slope beyond these two."""
        steps = [(width, min(max(slope, lowest), highest)) for width, slope in self._own_steps()]
        return self._stacked(self.anchor, self.points[0], steps)

    def before(self, change: "ConvexCost") -> Self:
        """Return the least of `change(d) + self(x + d)` over d, as a function of x.

        This is an infimal convolution. Both functions count between their ends only.
        """
        reflected = [(width, -slope) for width, slope in change._own_steps()]
        start = self.points[0] - change.points[-1]
        return self._stacked(self.anchor - change.anchor, start, [*self._own_steps(), *reflected])

    def coarsened(self, steps_per_side: int) -> Self:
        """Return it with few steps on each side of the anchor, as chords that never understate it.

        The two neighbouring steps whose chord is nearest to them are joined first.
        """
        low = self.points[0]
        high = self.points[-1]
        middle = min(max(self.anchor, low), high)
        kept = []
        for steps in (self.steps(low, middle), self.steps(middle, high)):
            while len(steps) > steps_per_side:
                errors = [a[0] * b[0] * (b[1] - a[1]) / (a[0] + b[0]) for a, b in pairwise(steps)]
                k = errors.index(min(errors))
                pair = steps[k : k + 2]
                width = sum(width for width, _ in pair)
                steps[k : k + 2] = [(width, sum(part * slope for part, slope in pair) / width)]
            kept += steps
        return self._stacked(self.anchor, low, kept)

    def _own_steps(self) -> list[Step]:
        widths = [end - start for start, end in pairwise(self.points)]
        return list(zip(widths, self.slopes, strict=True))
