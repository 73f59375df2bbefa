"""How a sweep's measures follow its keys."""

import pandas as pd

from scenarios.system import TSO
from tso_dso_cosim.reporting.page import Figure, Section
from tso_dso_cosim.reporting.style import (
    amount,
    figure,
    gap_share,
    money_axis,
    money_title,
    text,
    with_prose,
)
from tso_dso_cosim.results.currency import unit_in
from tso_dso_cosim.results.sweep import Sweep, case_name

_MAX_TABS = 24
_UNITS = {
    "mwh": "MWh",
    "mw": "MW",
    "mva": "MVA",
    "mvar": "Mvar",
    "pu": "pu",
    "h": "h",
    "percent": "%",
    "minutes": "min",
    "count": "DSOs",
    "scale": "factor",
}


def trend_section(sweep: Sweep, colours: dict[str, str]) -> Section:
    """Plot costs along a sweep's first key, with a tab for each combination of the other keys."""
    table = _with_sides(sweep.table)
    # A sweep of one case has no key to follow.
    along, *others = sweep.keys or ["case"]
    table = table if sweep.keys else table.assign(case="base")
    groups = table.groupby(others, sort=False) if others else [((), table)]
    figures = {
        case_name(dict(zip(others, values, strict=True))): _trends(
            rows, along, colours, sweep.currency
        )
        for values, rows in list(groups)[:_MAX_TABS]
    }
    unit = sweep.currency or "the scenario's own currency"
    caption = f"Each point is a run, or the mean over its seeds. Costs include payments, in {unit}."
    return Section("sweep", "Across the sweep", caption, figures, {"": sweep_table(sweep)})


def _with_sides(table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns `tso_cost` and `dso_cost`, the latter for all DSOs together."""
    table = table.reindex(
        columns=dict.fromkeys([*table, "social_cost", "shed_mwh", f"total_cost:{TSO}"])
    )
    tso_cost = table[f"total_cost:{TSO}"]
    return table.assign(tso_cost=tso_cost, dso_cost=table.social_cost - tso_cost)


def _trends(table: pd.DataFrame, along: str, colours: dict[str, str], currency: str) -> Figure:
    second = (
        {"cost_above_centralised": money_axis("Above centralised", currency)}
        if "cost_above_centralised" in table
        else {"shed_mwh": "Load shed (MWh)"}
    )
    shown = {
        "social_cost": money_axis("Social cost", currency),
        **second,
        "tso_cost": money_axis("TSO's cost", currency),
        "dso_cost": money_axis("DSOs' cost", currency),
    }
    fig = figure(540, 2, 2, shared_xaxes="all", horizontal_spacing=0.11, vertical_spacing=0.06)
    numeric = pd.api.types.is_numeric_dtype(table[along]) and table[along].dtype != bool
    for k, (measure, title) in enumerate(shown.items()):
        cell = {"row": k // 2 + 1, "col": k % 2 + 1}
        for name, rows in table.groupby("arrangement", sort=False):
            rows = rows.sort_values(along) if numeric else rows
            fig.add_scatter(
                x=rows[along] if numeric else rows[along].map(text),
                y=rows[measure],
                mode="lines+markers" if numeric else "markers",
                marker={"color": colours[name], "size": 8},
                name=text(name),
                legendgroup=name,
                showlegend=not k,
                **cell,
            )
        fig.update_yaxes(title=title, **cell)
    ticks = {"tickvals": table[along].unique()} if numeric and table[along].nunique() < 9 else {}
    fig.update_xaxes(type="linear" if numeric else "category", zeroline=False, **ticks)
    fig.update_xaxes(title=text(_with_unit(along, currency)), row=2)
    return fig.update_layout(hovermode="x unified", margin_t=40)


def _with_unit(key: str, currency: str) -> str:
    """Label an axis with a scenario key, and with its unit where the key's name gives that away."""
    last = key.rpartition(".")[2]
    priced = any(
        word in last for word in ("price_cap", "price_floor", "tariff", "per_mwh", "lost_load")
    )
    unit = None
    if priced:
        unit = unit_in("money/MWh", currency)
    elif "_per_" not in last:
        unit = _UNITS.get(last.rpartition("_")[2])
    return f"{key} ({unit})" if unit else key


def sweep_table(sweep: Sweep) -> pd.DataFrame:
    """Format a sweep's main measures as text, with a row for each case and arrangement."""
    table = _with_sides(sweep.table)
    keys = sweep.keys
    titles = {
        "social_cost": "Social cost",
        "cost_above_centralised": "Above centralised",
        "tso_cost": "TSO",
        "dso_cost": "DSOs",
    }
    titles = {name: money_title(title, sweep.currency) for name, title in titles.items()}
    titles["shed_mwh"] = "Shed, MWh"
    shown = table[[*keys, "arrangement"]].astype(str).rename(columns={"arrangement": "Arrangement"})
    shown = shown.assign(
        **{title: table[name].map(amount) for name, title in titles.items() if name in table}
    )
    if "worst_gap" in table:
        shown["Worst gap"] = table.worst_gap.map(gap_share)
    return with_prose(shown, "Arrangement", *keys)
