"""The limits on the size and the magnitudes of users' inputs, which docs/scenarios.md lists."""

import math
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from scenarios.errors import InputError

SCENARIO_MB = 2
GRID_MB = 200
SERIES_MB = 500
NESTING = 50
YAML_VALUES = 1_000_000
"""The most values in a YAML file, with every alias expanded."""
CELLS = 100_000_000
"""The most cells in a table, counted as rows times columns."""
GRID_NUMBERS = GRID_MB * 1_000_000 // 8
"""The most numbers that a grid file may unpack to, or compute on its way."""
NUMBERS_PER_ARRAY = 50
"""What each array counts for besides its numbers, since even an empty one takes time and memory."""
GRID_TABLE_CELLS = 5_000_000
"""The most cells in one table of a grid. Each row becomes an object of its own."""
TRANSMISSION_BUSES = 20_000
FEEDER_BUSES = 2_000
DSOS = 1_000
RESOURCES = 100_000
WIND_FARMS = 5_000
"""Each takes many samples of its forecast error."""
DAYS = 3_660
SERIES_VALUES = 100_000_000
"""The most values in a run's series: one for each load and plant in each balancing period."""
NO_LIMIT = 1e9
"""What a limit is read as if it is larger, or infinite."""


class Magnitude(NamedTuple):
    """The sizes that a number other than 0 may have, whatever its sign."""

    least: float = 0.0
    most: float = 1e12

    def fault(self, number: float) -> str | None:
        """Return what is wrong with a number, as words that follow it, or `None` if nothing is."""
        if math.isnan(number):
            return "which is no number"
        if abs(number) > self.most:
            return f"and the limit on its size is {self.most:g}"
        if 0 < abs(number) < self.least:
            return f"and its size must be at least {self.least:g}"
        return None


POWER = Magnitude(most=1e9)
VOLTAGE_PU = Magnitude(0.1, 10)
TAP_RATIO = Magnitude(1e-3, 1e3)
IMPEDANCE_PU = Magnitude(1e-12, 1e8)
_MAGNITUDES = {
    r".*_per_.*": Magnitude(),
    r"value_of_lost_load": Magnitude(least=1e-6),
    r"base_mw|.*ratings?_mva": Magnitude(least=1e-9),
    r"x_ohm": Magnitude(1e-9, 1e6),
    r".*_ohm": Magnitude(most=1e6),
    r"reactance_percent": Magnitude(1e-9, 1e4),
    r".*_percent": Magnitude(most=1e4),
    r"(.*_)?(mw|mvar|mwh)": POWER,
    r"min_vm_pu": Magnitude(most=VOLTAGE_PU.most),
    r"max_vm_pu": Magnitude(),
    r"(.*_)?vm_pu": VOLTAGE_PU,
    r".*_kv": Magnitude(1e-3, 1e6),
    r".*efficiency": Magnitude(least=1e-6),
    r"scale": Magnitude(1e-9, 1e6),
}
"""By a pattern for the key, which ends in its unit. The first that matches holds."""
_OPEN_KEYS = re.compile(
    r"max_.*|most_.*|.*_limit|.*_tolerance|min_mvar|.*ratings?_mva|ramp_.*|connection_mw"
    r"|capacity_mwh|(?!.*_per_).*_[hs]|tail_degrees"
)


@cache
def magnitude_of(key: str) -> Magnitude:
    """Return the sizes that the number at a scenario key may have."""
    matches = (size for pattern, size in _MAGNITUDES.items() if re.fullmatch(pattern, key))
    return next(matches, Magnitude())


def is_open(key: str) -> bool:
    """Tell whether a scenario key is a limit or a duration, for which a huge number means none."""
    return bool(_OPEN_KEYS.fullmatch(key))


def read_bytes(path: Path, max_mb: int) -> bytes:
    """Return a file's content, or raise an `InputError` if it is unreadable or too large."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
        require_size(path, path.stat().st_size, max_mb)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def require_size(path: Path, size_bytes: int, max_mb: int) -> None:
    """Raise an `InputError` that names the file if `size_bytes` is more than `max_mb` MB."""
    if size_bytes > max_mb * 1e6:
        cause = f"holds {size_bytes / 1e6:,.0f} MB, and the limit for such a file is {max_mb} MB"
        raise InputError(f"{path}: {cause}. Cut it down to what the run needs.")


def require_grid_table(path: Path, name: str, rows: int, columns: int) -> None:
    """Raise an `InputError` that names the file and the table if that has too many cells."""
    if rows * columns > GRID_TABLE_CELLS:
        cause = f"{name} has {rows:,} rows of {columns:,} columns"
        raise InputError(
            f"{path}: {cause}, and the limit is {GRID_TABLE_CELLS:,} cells. Reduce the grid."
        )
