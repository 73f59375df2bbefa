"""One look for all figures, and one way to write numbers."""

import html
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from scenarios.system import TSO
from tso_dso_cosim.reporting.page import Figure
from tso_dso_cosim.results.currency import in_currency, unit_in

INK = "#1d2733"
GREY = "#8a96a3"
_BUILT_IN_COLOURS = {
    "tso_leader": "#D55E00",
    "dso_leader": "#0072B2",
    "centralised": "#009E73",
    "fixed_tariff": "#CC79A7",
    "fixed_tariff_import_only": "#882255",
    "isolated": "#666666",
    "fragmented": "#E69F00",
    "multi_level": "#56B4E9",
    "multi_level_unchecked": "#332288",
}
SPARE_COLOURS = ("#999933", "#AA4499", "#44AA99", "#661100", "#6699CC", "#117733")
_AXIS = {
    "gridcolor": "#e8ecf0",
    "zerolinecolor": GREY,
    "zerolinewidth": 1,
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 13}},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 13, "color": INK},
        "plot_bgcolor": "white",
        "paper_bgcolor": "white",
        "margin": {"l": 10, "r": 10, "t": 60, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS
        | {"ticklabelstandoff": 4}
        | {"exponentformat": "none", "separatethousands": True, "hoverformat": ",.4~r"},
    }
}


def colours_of(arrangements: Iterable[str]) -> dict[str, str]:
    """Give each arrangement a colour. A built-in one has the same in every report."""
    others = itertools.cycle(SPARE_COLOURS)
    return {
        name: _BUILT_IN_COLOURS.get(name) or next(others) for name in dict.fromkeys(arrangements)
    }


def figure(
    height: int, rows: int = 1, columns: int = 1, titles: Sequence[str] = (), **options: Any
) -> Figure:
    """Make an empty grid of subplots in the report's style, `height` pixels high."""
    fig = make_subplots(rows, columns, subplot_titles=[text(t) for t in titles] or None, **options)
    fig.update_annotations(font_size=14)
    return fig.update_layout(template=go.layout.Template(_TEMPLATE), height=height, showlegend=True)


def text(words: object) -> str:
    """Escape a user's text for a figure, where Plotly would take `<b>` for markup."""
    return html.escape(str(words), quote=False)


def operator_name(name: str) -> str:
    """Return an operator's name as a report shows it, with the TSO's in capitals."""
    return "TSO" if name == TSO else name


def amount(value: float, sign: str = "") -> str:
    """Format money or energy with 0 to 2 decimals by its size, or as a dash if it is missing.

    With `sign="+"`, a positive value gets its sign too.
    """
    if pd.isna(value):
        return "–"
    if abs(value) >= 100:
        digits = 0
    elif abs(value) >= 1 or abs(value) < 0.005:
        digits = 1
    else:
        digits = 2
    shown = round(value, digits) + 0.0  # adding 0 turns -0 into 0
    return f"{shown:{sign if shown else ''},.{digits}f}".replace("-", "−")


def money(value: float, currency: str, sign: str = "") -> str:
    """Format money for a sentence: as `amount` does, and with any currency after it."""
    return amount(value) if pd.isna(value) else in_currency(amount(value, sign), currency)


def money_title(title: str, currency: str) -> str:
    """Add any currency to the title of a table's column or group, as in `Total, EUR`."""
    return f"{title}, {currency}" if currency else title


def money_axis(title: str, currency: str, unit: str = "money") -> str:
    """Label an axis with a unit of money, as in `Price (EUR/MWh)`. The currency is escaped."""
    return f"{title} ({text(unit_in(unit, currency))})"


def percent(share: float, digits: int = 1) -> str:
    """Format a share, where 1 is the whole, as a percentage, or as a dash if it is missing."""
    return "–" if pd.isna(share) else f"{100 * share:.{digits}f}\u00a0%".replace("-", "−")


def gap_share(share: float) -> str:
    """Format a gap or a regret. A share above the whole says only that its base is near 0."""
    return "over 100\u00a0%" if share > 1 else percent(share, 3)


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in `1 day` and `3 days`."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(things: Sequence[str]) -> str:
    """Join words as a sentence does, as in `a, b and c`."""
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def with_prose(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Mark columns of a table as prose, which is set flush left, and return the table."""
    table.attrs["prose"] = list(columns)
    return table
