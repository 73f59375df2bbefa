"""The report on flexibility."""

from zoneinfo import ZoneInfo

import pandas as pd

from tso_dso_cosim.reporting.page import Figure, Page, Section
from tso_dso_cosim.reporting.style import (
    GREY,
    INK,
    amount,
    colours_of,
    figure,
    listed,
    money_axis,
    percent,
    text,
    with_prose,
)
from tso_dso_cosim.results.assessment import Assessment

_VIEWS = {
    "transmission": "Transmission alone",
    "top_down": "Top-down",
    "multi_level": "Multi-level",
}
_FILLS = {"top_down": "rgba(138,150,163,0.25)", "multi_level": "rgba(11,92,148,0.35)"}
_LINES = {"top_down": GREY, "multi_level": "#0b5c94"}
_MAX_TABS = 24


def flexibility_page(assessment: Assessment) -> Page:
    """Compose the report of `flexibility`. Ranges and curves are the first arrangement's."""
    facts = assessment.facts
    zone = facts["timezone"]
    tables = {}
    for name, table in assessment.tables.items():
        local = pd.to_datetime(table.time, utc=True).dt.tz_convert(ZoneInfo(zone))
        tables[name] = table.assign(time=local.dt.tz_localize(None))
    summary = tables["summary"]
    ranges = tables["ranges"]
    regions = tables["regions"]
    findings = _index_findings(summary)
    sections = []
    if len(summary):
        sections.append(_index_section(tables["index"], summary, facts["coverage"], zone))
    if len(ranges):
        ranges = ranges[ranges.arrangement == ranges.arrangement.iloc[0]]
        widths = _widths(ranges)
        dsos = list(widths.excess.sort_values(ascending=False, kind="stable").index[:_MAX_TABS])
        findings.append(_range_finding(widths))
        sections.append(_ranges_section(ranges, dsos, zone))
        sections.append(
            _curves_section(tables["curves"], ranges, regions, dsos, assessment.currency)
        )
    if len(regions):
        sections.append(_regions_section(regions))
    infeasible = regions[(regions.view == "multi_level") & ~regions.ac_feasible.astype(bool)]
    warnings = list(facts["warnings"])
    for dso in infeasible.dso.unique():
        warnings.append(f"Some corners of {dso}'s multi-level region break an AC limit.")
    return Page(
        f"{facts['scenario']}: flexibility",
        "Measured around day-ahead schedules, with nothing out of service.",
        findings,
        warnings,
        sections,
        [f"Note: {note}" for note in facts["notes"]],
    )


def _index_section(
    index: pd.DataFrame, summary: pd.DataFrame, coverage: float, zone: str
) -> Section:
    caption = (
        f"The largest multiple of the {percent(coverage, 0)} band of wind errors "
        "that can be absorbed, either way, from the day-ahead schedule without shedding, "
        "curtailing or breaking a limit. Top-down adds the DSOs' resources and ignores their "
        "feeders; multi-level keeps the feeders' limits."
    )
    tables = {"For the horizon": _horizon(summary)}
    return Section("index", "The flexibility index", caption, {"": _index(index, zone)}, tables)


def _ranges_section(ranges: pd.DataFrame, dsos: list[str], zone: str) -> Section:
    caption = (
        "The import that each DSO can reach in each period, around its schedule under "
        f"{ranges.arrangement.iloc[0]}. Up is less import."
    )
    figures = {dso: _range(ranges[ranges.dso == dso], zone) for dso in dsos}
    tables = {"Mean range, MW": _overstated(ranges)}
    return Section("ranges", "Ranges at the connections", caption, figures, tables)


def _curves_section(
    curves: pd.DataFrame,
    ranges: pd.DataFrame,
    regions: pd.DataFrame,
    dsos: list[str],
    currency: str,
) -> Section:
    """Show the cost curves at the times of the P–Q regions, or else in the first period."""
    times = regions.time if len(regions) else ranges.time[:1]
    curves = curves[(curves.arrangement == ranges.arrangement.iloc[0]) & curves.time.isin(times)]
    caption = (
        "What the last MWh of each move costs a DSO, or saves it. Stored energy is valued at "
        "its day-ahead shadow price."
    )
    figures = {
        dso: _curves(curves[curves.dso == dso], ranges[ranges.dso == dso], currency) for dso in dsos
    }
    return Section("curves", "Cost curves", caption, figures)


def _regions_section(regions: pd.DataFrame) -> Section:
    """Show the P–Q regions, first those of the DSOs with the most corners."""
    caption = (
        "Each corner is put through the AC power flow, and drawn at what the feeder then "
        "takes, losses included. A cross is a corner that breaks an AC limit. A feeder without "
        "reactive control has a line for a region."
    )
    dsos = sorted(regions.dso.unique(), key=lambda dso: -len(regions[regions.dso == dso]))
    figures = {dso: _regions(regions[regions.dso == dso]) for dso in dsos[:_MAX_TABS]}
    return Section("regions", "P–Q regions", caption, figures)


def _index_findings(summary: pd.DataFrame) -> list[str]:
    if summary.empty:
        return ["The scenario has no wind error, so there is no band to measure an index in."]
    first = summary.arrangement.iloc[0]
    by_view = summary[summary.arrangement == first].set_index("view")
    worst = by_view.loc["multi_level"]
    sentences = [
        f"Under {first}, the system can absorb {worst['index']:.2f} times the error band in its "
        f"worst period, {worst.time:%d %b %H:%M}. What stops it: {worst.limit}.",
        f"Transmission resources alone reach {by_view['index']['transmission']:.2f}. With feeder "
        f"limits ignored it seems to be {by_view['index']['top_down']:.2f}.",
    ]
    others = summary[(summary.view == "multi_level") & (summary.arrangement != first)]
    if len(others):
        pairs = zip(others.arrangement, others["index"], strict=True)
        sentences.append(f"The index is {listed([f'{x:.2f} under {name}' for name, x in pairs])}.")
    return sentences


def _range_finding(widths: pd.DataFrame) -> str:
    if (widths.top_down - widths.multi_level).max() < 1e-4:
        return (
            "No feeder limit narrows a DSO's range, so the top-down view overstates nothing here."
        )
    total = widths.top_down.sum() / max(widths.multi_level.sum(), 1e-9) - 1
    return (
        f"The top-down view overstates the DSOs' range by {percent(total)} in all, and "
        f"{widths.excess.idxmax()}'s by {percent(widths.excess.max(), 0)}."
    )


def _widths(ranges: pd.DataFrame) -> pd.DataFrame:
    """Return each DSO's mean range in MW by view, and as `excess` the share that top-down adds."""
    widths = (ranges.up_mw + ranges.down_mw).groupby([ranges.dso, ranges.view]).mean().unstack()
    excess = (widths.top_down - widths.multi_level) / widths.multi_level.clip(lower=1e-9)
    return widths.assign(excess=excess.round(6))


def _horizon(summary: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            r["arrangement"],
            _VIEWS[r["view"]],
            f"{r['index']:.2f}",
            f"{r['mean_index']:.2f}",
            f"{r['time']:%d %b %H:%M}",
            r["limit"],
        )
        for r in summary.to_dict("records")
    ]
    return with_prose(
        pd.DataFrame(
            rows, columns=["Arrangement", "View", "Index", "Mean", "Worst period", "Stopped by"]
        ),
        "View",
        "Stopped by",
    )


def _overstated(ranges: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each DSO's mean range up and down, with and without its feeder's limits."""
    means = ranges.groupby(["dso", "view"], sort=False)[["up_mw", "down_mw"]].mean()
    titles = {
        f"{direction.capitalize()}, {_VIEWS[view].lower()}": (view, f"{direction}_mw")
        for direction in ("up", "down")
        for view in _FILLS
    }
    rows = [
        [dso, *(f"{means.loc[(dso, view), direction]:.2f}" for view, direction in titles.values())]
        for dso in ranges.dso.unique()
    ]
    return pd.DataFrame(rows, columns=["DSO", *titles])


def _index(index: pd.DataFrame, zone: str) -> Figure:
    fig = figure(360, 1, 3, list(_VIEWS.values()), shared_yaxes=True, horizontal_spacing=0.04)
    for name, colour in colours_of(index.arrangement).items():
        for column, view in enumerate(_VIEWS, 1):
            rows = index[(index.arrangement == name) & (index.view == view)]
            fig.add_scatter(
                x=rows.time,
                y=rows["index"],
                text=rows.limit.map(text),
                name=text(name),
                legendgroup=name,
                showlegend=column == 1,
                mode="lines",
                line={"color": colour, "shape": "hv"},
                row=1,
                col=column,
            )
    fig.add_hline(1, line={"color": GREY, "dash": "dot", "width": 1})
    return fig.update_xaxes(title=f"Time ({zone})").update_yaxes(
        title="Index (multiples of the band)", rangemode="tozero", col=1
    )


def _range(rows: pd.DataFrame, zone: str) -> Figure:
    fig = figure(340)
    for view, fill in _FILLS.items():
        in_view = rows[rows.view == view]
        line = {"width": 0, "shape": "hv"}
        fig.add_scatter(
            x=in_view.time,
            y=in_view.exchange_mw - in_view.up_mw,
            mode="lines",
            line=line,
            name=_VIEWS[view],
            legendgroup=view,
            showlegend=False,
        )
        fig.add_scatter(
            x=in_view.time,
            y=in_view.exchange_mw + in_view.down_mw,
            mode="lines",
            line=line,
            name=_VIEWS[view],
            legendgroup=view,
            fill="tonexty",
            fillcolor=fill,
        )
    fig.add_scatter(
        x=in_view.time,
        y=in_view.exchange_mw,
        mode="lines",
        line={"color": INK, "shape": "hv"},
        name="Schedule",
    )
    return (
        fig.update_xaxes(title=f"Time ({zone})")
        .update_yaxes(title="Import (MW)")
        .update_layout(margin_t=40, legend_traceorder="normal", hovermode="x unified")
    )


def _by_time(rows: pd.DataFrame, height: int) -> tuple[Figure, list[pd.DataFrame]]:
    """Make a figure with a panel for each of the first four times, and split the rows likewise."""
    times = sorted(rows.time.unique())[:4]
    fig = figure(
        height,
        1,
        len(times),
        [f"{time:%d %b %H:%M}" for time in times],
        shared_yaxes=True,
        horizontal_spacing=0.05,
    )
    fig.update_xaxes(title="Import (MW)", zeroline=False)
    return fig, [rows[rows.time == time] for time in times]


def _curves(curves: pd.DataFrame, ranges: pd.DataFrame, currency: str) -> Figure:
    fig, panels = _by_time(curves, 340)
    for column, rows in enumerate(panels, 1):
        for view, colour in _LINES.items():
            in_view = rows[rows.view == view]
            fig.add_scatter(
                x=in_view.exchange_mw,
                y=in_view.marginal_cost,
                mode="lines",
                line={"color": colour, "width": 5 if view == "top_down" else 2},
                name=_VIEWS[view],
                legendgroup=view,
                showlegend=column == 1,
                row=1,
                col=column,
            )
        planned_mw = ranges.exchange_mw[ranges.time == rows.time.iloc[0]].iloc[0]
        fig.add_vline(
            planned_mw,
            line={"color": INK, "dash": "dot", "width": 1},
            annotation_text="schedule",
            row=1,
            col=column,
        )
    return fig.update_yaxes(title=money_axis("Marginal cost", currency, "money/MWh"), col=1)


def _regions(regions: pd.DataFrame) -> Figure:
    fig, panels = _by_time(regions, 420)
    for column, rows in enumerate(panels, 1):
        for view, fill in _FILLS.items():
            in_view = rows[rows.view == view]
            ring = pd.concat([in_view, in_view[:1]])
            fig.add_scatter(
                x=ring.ac_p_mw,
                y=ring.ac_q_mvar,
                mode="lines+markers",
                fill="toself",
                fillcolor=fill,
                line={"color": _LINES[view], "width": 1.5},
                marker={
                    "symbol": ["circle" if ok else "x" for ok in ring.ac_feasible],
                    "size": [5 if ok else 10 for ok in ring.ac_feasible],
                    "color": [_LINES[view] if ok else "#c62828" for ok in ring.ac_feasible],
                    "opacity": 1,
                },
                text=[
                    f"{r.min_vm_pu:.3f} to {r.max_vm_pu:.3f} pu, loading "
                    f"{amount(r.loading_percent)} %"
                    for r in ring.itertuples()
                ],
                name=_VIEWS[view],
                legendgroup=view,
                showlegend=column == 1,
                row=1,
                col=column,
            )
    return fig.update_yaxes(title="Reactive import (Mvar)", col=1)
