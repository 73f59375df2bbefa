"""The scenario's `currency`, which labels money and converts nothing. It is empty if not given."""

from collections.abc import Iterable

from scenarios.errors import InputError


def in_currency(figure: str, currency: str) -> str:
    """Put the currency after a written sum of money."""
    return f"{figure} {currency}" if currency else figure


def unit_in(unit: str, currency: str) -> str:
    """Put the currency into a unit such as `money/MWh`."""
    return unit.replace("money", currency or "money")


def one_currency(currencies: Iterable[str], place: object) -> str:
    """Return the currency of some runs. Raise `InputError` if they do not all have the same."""
    found = list(dict.fromkeys(currencies))
    if len(found) > 1:
        names = " and ".join(f"'{name}'" if name else "none" for name in found)
        raise InputError(
            f"{place}: the runs differ in their currency ({names}), and no money is converted, so "
            "their costs cannot be compared. Give all the same currency, or keep them apart."
        )
    return found[0] if found else ""
