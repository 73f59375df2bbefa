"""Time and memory to read 15-minute series of growing length, beside pandas told the format.

Run: python -m benchmarks.reading
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_PROLOGUE = """
import resource, sys, time, pandas as pd
from tso_dso_cosim import inspect_series
path, before, began = sys.argv[1], resource.getrusage(0).ru_maxrss, time.perf_counter()
"""
_EPILOGUE = """
per_mb = 1e6 if sys.platform == "darwin" else 1e3
print(time.perf_counter() - began, (resource.getrusage(0).ru_maxrss - before) / per_mb)
"""
_READERS = {
    "ours": "inspect_series(path, 'a', timezone='Europe/Berlin')",
    "pandas": "t = pd.read_csv(path, sep=';', decimal=',')\n"
    "pd.to_datetime(t.time, format='%d.%m.%Y %H:%M')"
    ".dt.tz_localize('Europe/Berlin', ambiguous='infer')",
}


def measured(reader: str, path: Path) -> tuple[float, float]:
    """Read a file in a fresh process, and return the seconds and the added peak memory in MB."""
    command = [sys.executable, "-c", _PROLOGUE + _READERS[reader] + _EPILOGUE, str(path)]
    seconds, mb = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), float(mb)


def main() -> None:
    """Print our time and memory, and their ratios to pandas', for 2 to 20 years of data."""
    print("| years | file, MB | seconds | ratio to pandas | memory, MB | ratio to pandas |")
    with tempfile.TemporaryDirectory() as folder:
        for years in (2, 5, 10, 20):
            times = pd.date_range("2000", periods=years * 35_040, freq="15min", tz="Europe/Berlin")
            values = np.random.default_rng(0).uniform(0, 9000, (len(times), 4)).round(2)
            table = pd.DataFrame(values, times.strftime("%d.%m.%Y %H:%M"), list("abcd"))
            path = Path(folder, "s.csv")
            table.to_csv(path, sep=";", decimal=",", index_label="time")
            (seconds, mb), (their_seconds, their_mb) = (measured(name, path) for name in _READERS)
            print(
                f"| {years} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} | "
                f"{seconds / their_seconds:.1f} | {mb:.0f} | {mb / max(their_mb, 1):.1f} |"
            )


if __name__ == "__main__":
    main()
