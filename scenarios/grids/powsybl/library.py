"""Hands a file's content to pypowsybl, and reads the tables of the network that it makes."""

import io
import logging
from pathlib import Path
from typing import Any

from scenarios.errors import InputError

Row = dict[str, Any]


def load_network(
    path: Path, extra: str, archive: io.BytesIO, parameters: dict[str, str], remedy: str
) -> Any:
    """Return the network in a zip archive, which holds what was read from `path` and checked.

    `extra` is the one that installs pypowsybl for this format, and `remedy` ends its refusal.
    """
    log = logging.getLogger("powsybl")
    if not log.handlers:  # or else Python prints its warnings, such as of features not installed
        log.addHandler(logging.NullHandler())
    try:
        import pypowsybl
    except ImportError:
        cause = f'this format needs pypowsybl. In the checkout, run: pip install ".[{extra}]"'
        raise InputError(f"{path}: {cause}") from None
    try:
        return pypowsybl.network.load_from_binary_buffers([archive], parameters)
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path}: pypowsybl cannot read it ({cause}). {remedy}") from error


def rows_of(network: Any, table: str) -> list[Row]:
    """Return the rows of a table such as `lines`, with their index among the columns."""
    frame = getattr(network, f"get_{table}")(all_attributes=True)
    return list(frame.reset_index().to_dict("records"))
