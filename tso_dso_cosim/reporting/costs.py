"""Who gains and who pays, and the table of all measures."""

import pandas as pd

from tso_dso_cosim.reporting.page import Figure, Section
from tso_dso_cosim.reporting.style import (
    GREY,
    INK,
    amount,
    figure,
    gap_share,
    money_axis,
    money_title,
    operator_name,
    percent,
    text,
    with_prose,
)
from tso_dso_cosim.reporting.summary_text import (
    against,
    losses,
    operator_changes,
    reference_of,
    span,
    trade_rule,
)
from tso_dso_cosim.results.comparison import Comparison, day_ahead_column
from tso_dso_cosim.results.currency import unit_in
from tso_dso_cosim.results.verdicts import DEPENDS, RANKED

_MONEY = {
    "social_cost": "Social cost",
    "day_ahead_social_cost": "As planned day-ahead",
    "day_ahead_cost_above_centralised": "Above centralised, day-ahead",
    "recovered_in_balancing": "Recovered in balancing",
    "cost_above_centralised": "Above centralised, after balancing",
    "transfers": "Paid by DSOs to the TSO, net",
    "price_markup": "Price mark-up, per MWh",
    "share_at_price_cap": "Day-ahead trades at the price cap",
    "share_at_price_floor": "Day-ahead trades at the floor",
}
_MEASURES = {
    "Reserve held, MW·h": {
        "generator_reserve_mwh": "By the TSO's generators",
        "dso_reserve_mwh": "By the DSOs",
        "reserve_shortfall_mwh": "Missing",
    },
    "Balancing, MWh": {
        "generator_activation_mwh": "By the TSO's generators",
        "dso_activation_mwh": "Traded by the DSOs",
        "called_reserve_mwh": "Called from the DSOs' reserve",
        "curtailed_mwh": "Renewables curtailed",
        "shed_mwh": "Load shed",
    },
    "AC power flow": {
        "losses_mwh": "Losses, MWh",
        "voltage_control_periods": "Periods with voltage control",
        "corrected_rounds": "Rounds corrected",
        "violation_periods": "Periods with a violation left",
    },
    "Certificates": {
        "optimal_rounds": "Optimal rounds",
        "worst_gap": "Worst gap",
        "worst_commitment_gap": "Worst commitment gap",
        "worst_regret": "Worst regret",
        "worst_leader_regret": "Worst leader regret",
        "worst_dso_gap": "Worst of a DSO, by its turnover",
        "unproven_cost": "Unproven, in money",
        "unproven_commitment_cost": "Of that, by the commitment",
    },
}


def measures(table: pd.DataFrame, currency: str = "") -> pd.DataFrame:
    """Format a `Comparison.table` as text, with a column for each arrangement.

    The rows are the measures, in groups under headings. One that no arrangement has is left out.
    """

    def cell(name: str, row: pd.Series) -> str:
        if name == "optimal_rounds":
            return f"{row[name]:,.0f} of {row.rounds:,.0f}"
        if name.startswith("worst_"):
            return gap_share(row[name])
        if name.startswith("share_"):
            return percent(row[name], 0)
        if name.startswith("least_"):
            return span(row[name], row[name.replace("least_", "most_", 1)]) or "–"
        if name.startswith("total_cost:"):
            return amount(row[name])
        return f"{row[name]:.4g}" if name.endswith(("_rounds", "_periods")) else amount(row[name])

    costs = {c: operator_name(c.partition(":")[2]) for c in table if c.startswith("total_cost:")}
    ranges = {
        least: label
        for measure, label in (costs | {"social_cost": "Social cost"}).items()
        if (least := f"least_{day_ahead_column(measure)}") in table
        and any(map(span, table[least], table[least.replace("least_", "most_", 1)]))
    }
    groups = {
        money_title("Cost, with payments", currency): costs,
        money_title("Day-ahead, over the equilibria", currency): ranges,
        money_title("Money", currency): _MONEY,
        **_MEASURES,
    }
    rows = []
    for heading, names in groups.items():
        if not names:
            continue
        rows.append([heading, *[""] * len(table)])
        rows += [
            [
                unit_in(label, currency) if name == "unproven_cost" else label,
                *(cell(name, row) for _, row in table.iterrows()),
            ]
            for name, label in names.items()
            if name in table and table[name].notna().any()
        ]
    return pd.DataFrame(rows, columns=["", *table.index])


def money_section(comparison: Comparison, colours: dict[str, str]) -> Section:
    """Show each operator's cost: for one arrangement its parts, and for several the differences."""
    table = comparison.table
    currency = comparison.currency
    unit = currency or "the scenario's own currency"
    meaning = (
        "Social cost is the sum of all resource costs; payments cancel. A DSO's cost is net of its "
        f"flexible loads' benefit, so it can be negative. Money is in {unit}."
    )
    if len(table) == 1:
        accounts = _accounts(table.iloc[0], colours, currency)
        return Section("costs", "Who pays what", meaning, {"": accounts})
    reference = reference_of(comparison)
    social = against(comparison, "social_cost").reset_index()
    operators = operator_changes(comparison)
    order = {name: k for k, name in enumerate(table.index)}
    operators = operators.sort_values("arrangement", key=lambda n: n.map(order), kind="stable")
    tables = {
        money_title(f"Social cost against {reference}", currency): _verdicts(social),
        money_title(f"Each operator's cost against {reference}", currency): _verdicts(operators),
    }
    if (operators.verdict == DEPENDS).any() or (social.verdict == DEPENDS).any():
        meaning += " A hatched bar could vanish or change sides at another equilibrium."
    if any(span(r.least, r.most) for rows in (social, operators) for r in rows.itertuples()):
        meaning += " A frame spans the equilibria that were found."
    return Section(
        "costs", "Who gains and who pays", meaning, {"": _changes(comparison, colours)}, tables
    )


def _verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    """Format rows of `Comparison.differences`, with the ranges over equilibria if there are any."""
    columns = {"Arrangement": list(rows.arrangement)}
    if "operator" in rows:
        columns["Operator"] = [operator_name(name) for name in rows.operator]
    columns["Difference"] = [amount(value, "+") for value in rows.difference]
    ranges = [span(r.least, r.most, "+") for r in rows.itertuples()]
    if any(ranges):
        columns["Over the equilibria"] = [reach or "–" for reach in ranges]
    columns["95 % interval"] = [
        "one seed" if r.seeds == 1 else f"{amount(r.low, '+')} to {amount(r.high, '+')}"
        for r in rows.itertuples()
    ]
    columns["Solver's gap"] = [amount(value) for value in rows.unproven_cost]
    columns["Verdict"] = [r.verdict + ", but fragile" * r.fragile for r in rows.itertuples()]
    return with_prose(pd.DataFrame(columns), "Operator", "Verdict")


def loss_sections(comparison: Comparison) -> list[Section]:
    """Split each arrangement's loss by market, if there is a common market to measure against."""

    def cell(row: pd.Series, sign: int) -> str:
        figure = amount(sign * row.difference)
        if row.verdict not in RANKED:
            return f"{figure} ({row.verdict})"
        return figure if row.seeds == 1 else f"{figure} ± {amount(row.high - row.difference)}"

    rows = [
        [name, cell(ahead, 1), cell(balancing, -1), cell(final, 1)]
        for name, (ahead, balancing, final) in losses(comparison).items()
    ]
    if not rows:
        return []
    meaning = (
        "A loss is social cost above that of centralised. Each day is planned day-ahead, and "
        "balancing then trades again, period by period. A negative recovery means that balancing "
        f"adds to the loss. {trade_rule(comparison)}"
    )
    if comparison.table.seeds.max() > 1:
        meaning += " After ± is half the width of the 95 % interval."
    titles = "Loss day-ahead", "Recovered in balancing", "Loss after balancing"
    columns = ["Arrangement", *(money_title(title, comparison.currency) for title in titles)]
    table = pd.DataFrame(rows, columns=columns)
    return [Section("losses", "The loss before and after balancing", meaning, tables={"": table})]


def _changes(comparison: Comparison, colours: dict[str, str]) -> Figure:
    """Draw each operator's change in cost against the reference, with any confidence interval."""
    table = comparison.table
    reference = reference_of(comparison)
    shown = {c: operator_name(c.partition(":")[2]) for c in table if c.startswith("total_cost:")}
    shown["social_cost"] = "All together"
    others = table.index.drop(reference)
    fig = figure(110 + len(shown) * (14 + 20 * len(others)))
    for name in others:
        rows = (
            comparison.differences.query("arrangement == @name and against == @reference")
            .set_index("measure")
            .loc[list(shown)]
        )
        spread = rows.high - rows.difference
        fig.add_bar(
            y=list(range(len(shown))),
            x=rows.difference,
            name=text(name),
            orientation="h",
            offsetgroup=name,
            legendgroup=name,
            marker_color=colours[name],
            marker_pattern_shape=["/" if verdict == DEPENDS else "" for verdict in rows.verdict],
            error_x={
                "array": spread,
                "color": INK,
                "thickness": 1,
                "visible": bool(spread.notna().any()),
            },
            text=[amount(value, "+") for value in rows.difference],
            textposition="none" if spread.notna().any() else "outside",
            cliponaxis=False,
            hoverinfo="text+name",
        )
        ranges = [span(r.least, r.most, "+") for r in rows.itertuples()]
        ranged = [k for k, reach in enumerate(ranges) if reach]
        if ranged:
            fig.add_bar(
                y=ranged,
                base=list(rows.least.iloc[ranged]),
                x=list((rows.most - rows.least).iloc[ranged]),
                name=text(name),
                orientation="h",
                offsetgroup=name,
                legendgroup=name,
                showlegend=False,
                marker={"color": "rgba(0,0,0,0)", "line": {"color": colours[name], "width": 1.5}},
                hovertext=[ranges[k] for k in ranged],
                hoverinfo="text+name",
            )
    title = money_axis(f"Change in cost against {text(reference)}", comparison.currency)
    fig.update_xaxes(title=f"← gains    {title}    pays more →", tickformat=",")
    return _by_row(fig, list(shown.values()))


def _accounts(row: pd.Series, colours: dict[str, str], currency: str) -> Figure:
    """Draw each operator's resource cost, payments and total under one arrangement."""
    operators = [c.partition(":")[2] for c in row.index if c.startswith("total_cost:")]
    fig = figure(110 + 66 * len(operators))
    for name, label, colour in (
        ("resource_cost", "Own resources", GREY),
        ("payments", "Paid to others", "#c9d1d9"),
        ("total_cost", "Total", colours[row.name]),
    ):
        values = [row[f"{name}:{operator}"] for operator in operators]
        fig.add_bar(
            y=list(range(len(operators))),
            x=values,
            name=label,
            orientation="h",
            marker_color=colour,
            text=[amount(v) for v in values],
            textposition="outside",
            cliponaxis=False,
            hoverinfo="text+name",
        )
    fig.update_xaxes(title=money_axis("Cost", currency), tickformat=",")
    return _by_row(fig, [operator_name(name) for name in operators])


def _by_row(fig: Figure, names: list[str]) -> Figure:
    """Label the rows of a horizontal bar chart.

    The bars stand at numbers, so that Plotly takes no operator's name for a number or a date.
    """
    ticks = {"tickvals": list(range(len(names))), "ticktext": [text(name) for name in names]}
    fig.update_yaxes(
        **ticks, autorange="reversed", showgrid=False, zeroline=False, ticklabelstandoff=8
    )
    ends = pd.Series([0.0])
    for bar in fig.data:
        base = pd.Series(0.0 if bar.base is None else bar.base, range(len(bar.x)))
        ends = pd.concat([ends, base, base + bar.x])
    if not any(bar.error_x.visible for bar in fig.data):  # room for the labels
        room = 0.08 * (ends.max() - ends.min()) or 1
        fig.update_xaxes(range=[ends.min() - room, ends.max() + room])
    return fig.update_layout(margin={"t": 40, "r": 40})
