"""A sweep's folder, opened."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tso_dso_cosim.results.comparison import Comparison, open_comparison
from tso_dso_cosim.results.currency import one_currency
from tso_dso_cosim.results.manifest import read_manifest


@dataclass(frozen=True)
class Sweep:
    """A comparison for each combination of the values of some scenario keys.

    `sweep` returns one, and `open_results` opens one from its folder.

    Attributes:
        folder: The folder that holds the cases' folders and `sweep.csv`.
        cases: A pair for each case: its values by dotted key, and its `Comparison`.
    """

    folder: Path
    cases: list[tuple[dict[str, Any], Comparison]]

    def __post_init__(self) -> None:
        _ = self.currency

    @property
    def currency(self) -> str:
        """The runs' `currency`, or an empty string. Cases that differ in it are refused."""
        runs = (run for _, comparison in self.cases for run in comparison.all_runs)
        return one_currency((run.summary.currency for run in runs), self.folder)

    @property
    def keys(self) -> list[str]:
        """The dotted scenario keys that were swept, which are the first columns of `table`."""
        return list(dict.fromkeys(key for settings, _ in self.cases for key in settings))

    @property
    def failures(self) -> dict[str, str]:
        """What stopped each incomplete run, keyed by its case, arrangement and seed."""
        return {
            f"{case_name(settings)}, {name}": error
            for settings, comparison in self.cases
            for name, error in comparison.failures.items()
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """The totals of each case and arrangement, one to a row, as in `sweep.csv`.

        The columns are the swept keys, `arrangement`, those of `Comparison.table`, and `error`,
        which is empty unless one of the row's runs failed.
        """
        rows = []
        for settings, comparison in self.cases:
            figures = comparison.table.to_dict("index")
            errors = {r.summary.arrangement: "" for r in comparison.all_runs}
            for run in (r for r in comparison.all_runs if not r.summary.complete):
                errors[run.summary.arrangement] = run.summary.error or "it did not finish"
            keys = {key: plain(value) for key, value in settings.items()}
            rows += [
                {**keys, "arrangement": name, **figures.get(name, {}), "error": error, **keys}
                for name, error in errors.items()
            ]
        return pd.DataFrame(rows)


def plain(value: Any) -> Any:
    """Return a swept value as it goes into a table cell: text or a number as it is, else JSON."""
    return value if isinstance(value, str | int | float) else json.dumps(value)


def case_name(settings: dict[str, Any]) -> str:
    """Name a case by its values, as in `market.price_cap=8,days=2`, or `base` if it has none."""
    return ",".join(f"{key}={plain(value)}" for key, value in settings.items()) or "base"


def open_sweep(folder: Path) -> Sweep:
    """Open the sweep in a folder, with the cases that were last asked for."""
    manifest = read_manifest(folder)
    cases = zip(manifest.facts["cases"], manifest.parts, strict=False)
    return Sweep(folder, [(settings, open_comparison(folder / part)) for settings, part in cases])
