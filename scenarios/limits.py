"""The limits on the size of users' inputs, which docs/scenarios.md lists."""

from pathlib import Path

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
DAYS = 3_660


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
