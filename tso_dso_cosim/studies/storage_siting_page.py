"""The report on where storage would go."""

from zoneinfo import ZoneInfo

import pandas as pd

from tso_dso_cosim.reporting.page import Figure, Page, Section
from tso_dso_cosim.reporting.style import (
    GREY,
    INK,
    amount,
    counted,
    figure,
    listed,
    money,
    money_axis,
    money_title,
    operator_name,
    with_prose,
)
from tso_dso_cosim.results.assessment import Assessment

_PLANS = {
    "nothing": "Build nothing",
    "bottom_up": "Bottom-up",
    "top_down": "Top-down",
    "both_apart": "Both, planned apart",
    "multi_level": "Multi-level",
}
_MAX_TABS = 24


def siting_page(assessment: Assessment) -> Page:
    """Compose the report of `site_storage`."""
    facts = assessment.facts
    currency = assessment.currency
    plans = assessment.tables["plans"].set_index("plan")
    storage = assessment.tables["storage"]
    caption = (
        f"Each plan was run through the co-simulation under {facts['arrangement']}. Investment is "
        f"the share of the annual cost that falls on these days. Bottom-up cures each feeder at "
        f"the least investment. Top-down minimises all costs, but sees no feeder limit. "
        f"Multi-level minimises them with both grids in view."
    )
    built = {"What each plan builds": _built(storage, currency)} if len(storage) else {}
    sections = [
        Section(
            "plans",
            "The plans",
            caption,
            {"": _savings(plans, currency)},
            {"": _compared(plans, currency), **built},
        )
    ]
    ac = assessment.tables["feeder_ac"]
    if len(ac):
        local = ac.time.dt.tz_convert(ZoneInfo(facts["timezone"]))
        ac = ac.assign(time=local.dt.tz_localize(None))
        verdicts = assessment.tables["feeders"].set_index("dso").verdict
        order = (
            (~ac.within_limits)
            .groupby(ac.dso, sort=False)
            .sum()
            .sort_values(ascending=False, kind="stable")
        )
        caption = (
            "AC results of the bottom-up plan. Before and after, a feeder's own resources do what "
            "they can, and nothing is shed or curtailed."
        )
        figures = {
            dso: _feeder(ac[ac.dso == dso], facts["timezone"]) for dso in order.index[:_MAX_TABS]
        }
        sections.append(
            Section(
                "feeders", "The feeders", caption, figures, {"": _before_and_after(ac, verdicts)}
            )
        )
    warnings = []
    for name, row in plans.iterrows():
        trouble = row.error or row.warnings
        if trouble:
            warnings.append(f"{_PLANS[name]}: {trouble}.")
    warnings += [
        f"{_PLANS[name]}: the search stopped with a gap of {gap:.1%}."
        for name, gap in plans.planning_gap.items()
        if gap > 1e-3
    ]
    subtitle = f"On {counted(facts['days'], 'day')}, taken to stand for the whole year."
    return Page(
        f"{facts['scenario']}: where storage would go",
        subtitle,
        _findings(assessment, plans),
        warnings,
        sections,
        [f"Note: {n}" for n in facts["notes"]],
    )


def _findings(assessment: Assessment, plans: pd.DataFrame) -> list[str]:
    chosen = assessment.facts["chosen"]
    storage = assessment.tables["storage"]
    saved = plans.total_cost["nothing"] - plans.total_cost
    if chosen == "nothing":
        sentences = ["Build nothing: at these costs and prices, no storage pays for itself."]
    else:
        sizes = (
            storage[storage.plan == chosen]
            .groupby(["operator", "technology"], sort=False)[["max_mw", "capacity_mwh"]]
            .sum()
        )
        parts = [
            f"{amount(mw)} MW and {amount(mwh)} MWh of {kind} for "
            f"{'the TSO' if who == 'tso' else who}"
            for (who, kind), (mw, mwh) in sizes.iterrows()
        ]
        sentences = [
            f"Storage pays. The cheapest plan is {_PLANS[chosen].lower()}, which saves "
            f"{money(saved[chosen], assessment.currency)} net of its investment.",
            f"It builds {listed(parts)}.",
        ]
    if len(storage):
        gain = saved["multi_level"] - saved["both_apart"]
        if abs(gain) <= plans.unproven_cost[["multi_level", "both_apart"]].sum() + 1e-6:
            sentences.append(
                "Planning both levels at once cannot be told from planning them apart."
            )
        else:
            sentences.append(
                "In the co-simulation, planning both levels at once costs "
                f"{money(abs(gain), assessment.currency)} "
                f"{'less' if gain > 0 else 'more'} than planning them apart."
            )
    for verdict, rows in assessment.tables["feeders"].groupby("verdict", sort=False):
        sentences.append(f"Bottom-up, {listed(list(rows.dso))}: {verdict}.")
    return [*sentences, "scenario.yaml holds the cheapest plan, ready to run."]


def _compared(plans: pd.DataFrame, currency: str) -> pd.DataFrame:
    titles = {
        "investment": money_title("Investment", currency),
        "social_cost": money_title("Operation", currency),
        "total_cost": money_title("Total", currency),
        "shed_mwh": "Shed, MWh",
        "curtailed_mwh": "Curtailed, MWh",
    }
    shown = plans[list(titles)].map(amount).rename(columns=titles, index=_PLANS)
    shown["Periods with a violation"] = [f"{count:.0f}" for count in plans.violation_periods]
    return shown.rename_axis("Plan").reset_index()


def _built(storage: pd.DataFrame, currency: str) -> pd.DataFrame:
    """Tabulate the stores of each plan, leaving out `both_apart`, which only repeats two others."""
    rows = [
        (
            _PLANS[r.plan],
            operator_name(r.operator),
            r.bus,
            r.technology,
            f"{r.max_mw:,.2f}",
            f"{r.capacity_mwh:,.2f}",
            amount(r.cost_per_year),
        )
        for r in storage[storage.plan != "both_apart"].itertuples()
    ]
    titles = ["Plan", "Operator", "Bus", "Kind", "MW", "MWh", money_title("Cost a year", currency)]
    return with_prose(pd.DataFrame(rows, columns=titles), "Operator", "Bus", "Kind")


def _savings(plans: pd.DataFrame, currency: str) -> Figure:
    """Draw what each plan saves in operation, costs to build, and gains net."""
    fig = figure(320)
    others = plans.drop("nothing")
    saved = plans.social_cost["nothing"] - others.social_cost
    for name, values, colour in (
        ("Saved in operation", saved, "#0b5c94"),
        ("Investment", others.investment, GREY),
        ("Net gain", saved - others.investment, "#7fb8a4"),
    ):
        fig.add_bar(
            x=[_PLANS[plan] for plan in others.index],
            y=values,
            name=name,
            marker_color=colour,
            text=[amount(v) for v in values],
            textposition="outside",
            cliponaxis=False,
            hoverinfo="text+name",
        )
    fig.update_yaxes(title=money_axis("Against building nothing", currency))
    return fig.update_layout(margin_t=50)


def _before_and_after(ac: pd.DataFrame, verdicts: pd.Series) -> pd.DataFrame:
    rows = [
        (
            dso,
            stage,
            f"{periods.min_vm_pu.min():.3f}",
            f"{periods.max_vm_pu.max():.3f}",
            amount(periods.loading_percent.max()),
            str((~periods.within_limits).sum()),
            verdicts[dso] if stage == "after" else "",
        )
        for (dso, stage), periods in ac.groupby(["dso", "stage"], sort=False)
    ]
    titles = [
        "Feeder",
        "",
        "Lowest voltage, pu",
        "Highest, pu",
        "Loading, %",
        "Periods beyond a limit",
        "Verdict",
    ]
    return with_prose(pd.DataFrame(rows, columns=titles), "", "Verdict")


def _feeder(ac: pd.DataFrame, zone: str) -> Figure:
    """Draw a feeder's voltage range and highest loading, before and after the bottom-up plan."""
    fig = figure(440, 2, 1, shared_xaxes=True, vertical_spacing=0.06)
    for stage, line in (
        ("before", {"color": "#c62828", "width": 1.3}),
        ("after", {"color": INK, "width": 1.6}),
    ):
        rows = ac[ac.stage == stage]
        for column, row in (("min_vm_pu", 1), ("max_vm_pu", 1), ("loading_percent", 2)):
            fig.add_scatter(
                x=rows.time,
                y=rows[column],
                mode="lines",
                line=line | {"shape": "hv"},
                name=stage.capitalize(),
                legendgroup=stage,
                showlegend=row == 2,
                row=row,
                col=1,
            )
    fig.add_hline(100, line={"color": GREY, "dash": "dot", "width": 1}, row=2, col=1)
    fig.update_yaxes(title="Voltage range (pu)", row=1).update_yaxes(
        title="Highest loading (%)", row=2
    )
    return fig.update_xaxes(title=f"Time ({zone})", row=2).update_layout(margin_t=40)
