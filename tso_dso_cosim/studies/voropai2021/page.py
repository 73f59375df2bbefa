"""The report of the published study."""

import pandas as pd

from market.arrangements.registry import COMMON_MARKET
from tso_dso_cosim.reporting.page import Figure, Page, Section
from tso_dso_cosim.reporting.style import (
    GREY,
    INK,
    amount,
    colours_of,
    counted,
    figure,
    listed,
    percent,
    with_prose,
)
from tso_dso_cosim.results.assessment import Assessment
from tso_dso_cosim.studies.voropai2021.claims import (
    FAILS,
    HOLDS,
    HOLDS_FOR_SOME,
    PRINTED,
    UNDECIDED,
    select_runs,
)
from tso_dso_cosim.studies.voropai2021.reference import read_reference

ASSUMPTIONS = [
    (
        "Price band",
        "0 to 10; cap also 5 and 20",
        "About three times the wholesale price. 5 is near the microgrid's own marginal cost, and "
        "20 hardly regulates.",
    ),
    (
        "Tariff",
        "5; also 3.5 and 8",
        "Wholesale plus a network charge. 3.5 is wholesale alone, and 8 is above the flexible "
        "load's benefit.",
    ),
    (
        "Wind error",
        "8 % of capacity; also 4 and 16 %",
        "Usual for a region a day ahead. Reserve covers 95 % of it.",
    ),
    (
        "Single-level model",
        "both centralised and an import-only tariff",
        "The article does not say which it is.",
    ),
    (
        "Profiles",
        "made-up shapes; 170 MW peak on the grid",
        "90 % of case30's load, which its lines can carry.",
    ),
    (
        "Commitment and reserve",
        "as in reference-5; reserve price up to 5",
        "Fuel costs and limits are those of case30.",
    ),
    (
        "Microgrids",
        "at buses 5, 7, 12, 10 and 15; 12.5 MW inflexible",
        "Their feeders are strong enough not to bind.",
    ),
    (
        "Flexible share",
        "of the 25 MW peak; it can fall to 55 %",
        "The ratio of Table 2's 6.6 to 12 MW.",
    ),
    (
        "Generator in Figure 11",
        "25 MW, at bus 2",
        "Table 2's 10 MW cannot carry the microgrid alone.",
    ),
    ("Wind share", "capacity over the system's peak load", "The article does not define it."),
]
_TALLIED = {
    HOLDS: ("holds", "hold"),
    HOLDS_FOR_SOME: ("holds only for some assumptions", "hold only for some assumptions"),
    FAILS: ("fails", "fail"),
    UNDECIDED: ("is too close to call", "are too close to call"),
}
"""By verdict: what is said of one claim that has it, and of several."""
_SIDES = {"tso": "TSO's cost ($)", "dso": "Cost of a microgrid ($)", "system": "System cost ($)"}


def study_page(assessment: Assessment) -> Page:
    """Compose the report of `study`, with the article's table and figures in their order."""
    tables = assessment.tables
    claims = tables["claims"]
    microgrids = tables["microgrids"]
    shares = tables["flexible_share"]
    warnings = [*_troubles(microgrids), *_troubles(shares)]
    if assessment.facts["quick"]:
        warnings.append(
            "This quick version varies no assumption, plans without losses, and solves to 1 % only."
        )
    assumed = with_prose(
        pd.DataFrame(ASSUMPTIONS, columns=["Left out", "Taken as", "Why"]), "Taken as", "Why"
    )
    return Page(
        "The study of Voropai et al. (2021), rerun",
        "IEEE 30-bus grid with 25 MW microgrids, one day ahead. Costs include payments. The game "
        "is tso_leader.",
        findings(assessment),
        warnings,
        [
            Section(
                "claims",
                "The claims",
                "Each is tried under every value of the assumptions that touch it.",
                tables={"": verdicts(claims)},
            ),
            Section(
                "table-3",
                "Table 3",
                "Three microgrids. The article's profiles are not known, so compare the "
                "differences between rows, not their levels.",
                tables={"": table_3(microgrids)},
            ),
            Section(
                "figure-9",
                "Figure 9",
                "Costs by the number of microgrids.",
                _by_cap(microgrids, "Microgrids (number)", 1),
                {
                    "What the price cap and the tariff do, with three microgrids": variations(
                        microgrids
                    )
                },
            ),
            Section(
                "figure-10",
                "Figure 10",
                "Wind is hosted if some day-ahead schedule takes all of its forecast, sheds no "
                "load, keeps every limit and holds the whole reserve.",
                {"": _hosting(tables["hosting"])},
                {"": hosted(tables["hosting"])},
            ),
            Section(
                "figure-11",
                "Figure 11",
                "One microgrid, and 10 % wind at its bus.",
                _by_cap(shares, "Flexible share (%)", 100),
                {"": cooperation(shares)},
            ),
            Section(
                "assumptions",
                "What the article leaves out",
                "These were chosen before the runs, and not tuned.",
                tables={"": assumed},
            ),
        ],
        [
            "The runs are ordinary sweeps: `cosim report` and `cosim export` open the folders "
            "microgrids and flexible_share."
        ],
    )


def _troubles(runs: pd.DataFrame) -> list[str]:
    """Warn of each run whose day-ahead round is not optimal, sheds load or lacks reserve."""
    case = list(runs.columns[: runs.columns.get_loc("arrangement")])
    odd = runs[(runs.status != "optimal") | (runs.troubles != "")]
    return [
        f"{row.arrangement} with {listed([f'{key} = {row[key]:g}' for key in case])}: the "
        f"day-ahead round reports {row.troubles or row.status}."
        for _, row in odd.iterrows()
    ]


def findings(assessment: Assessment) -> list[str]:
    """Count the verdicts, and set the costs with three microgrids against the article's."""
    counts = assessment.tables["claims"].verdict.value_counts()
    microgrids = assessment.tables["microgrids"]
    game, common, tariff, led = (
        select_runs(microgrids, name).loc[3]
        for name in ("tso_leader", COMMON_MARKET, "fixed_tariff_import_only", "dso_leader")
    )
    (tso, _, system), (other_tso, _, other_system) = PRINTED.values()

    tally = [
        f"{counts[verdict]} {plural if counts[verdict] > 1 else singular}"
        for verdict, (singular, plural) in _TALLIED.items()
        if verdict in counts
    ]

    def change(value: float, base: float) -> str:
        share = abs(value / base - 1)
        return f"{percent(share, 1 if share > 1e-3 else 2)} {'more' if value > base else 'less'}"

    over_equilibria = ""
    # A study that was stored before the equilibria were searched has no range.
    ends = (led.system - led.get("system_below", 0), led.system + led.get("system_above", 0))
    least, most = (change(end, common.system) for end in ends)
    if least != most:
        over_equilibria = f" Over the equilibria found, that ranges from {least} to {most}."
    return [
        f"Of {counted(counts.sum(), 'claim')}, {listed(tally)}.",
        f"With three microgrids, a leading TSO pays {change(game.tso, common.tso)} than in the "
        f"common market, and {change(game.tso, tariff.tso)} than under an import-only tariff. The "
        f"article has {change(tso, other_tso)}.",
        f"The system pays {change(game.system, common.system)} than in the common market, and "
        f"{change(game.system, tariff.system)} than under the tariff. The article has "
        f"{change(system, other_system)}, which no game can reach against a true joint optimum.",
        f"The leading TSO charges the price cap in {percent(game.share_at_price_cap, 0)} of its "
        f"trades.",
        f"With the DSOs leading, which the article does not compute, the system pays "
        f"{change(led.system, common.system)} than in the common market.{over_equilibria}",
    ]


def verdicts(claims: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the verdict on each claim, with the assumptions under which a mixed one holds."""
    rows = [
        (
            row.source.replace(" ", "\u00a0"),
            row.claim,
            row.verdict,
            row.holds_with if row.verdict == HOLDS_FOR_SOME else "",
        )
        for row in claims.itertuples()
    ]
    titles = ["Source", "Claim", "Verdict", "Holds with"]
    return with_prose(pd.DataFrame(rows, columns=titles), *titles)


def table_3(microgrids: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the costs with three microgrids: the article's, and then each arrangement's."""
    rows = [[f"printed, {name}", *map(amount, costs)] for name, costs in PRINTED.items()]
    rows += [
        [name, *map(amount, select_runs(microgrids, name).loc[3, list(_SIDES)])]
        for name in microgrids.arrangement.unique()
    ]
    return pd.DataFrame(rows, columns=["", "TSO", "Each microgrid", "System"])


def variations(microgrids: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the costs with three microgrids for each price cap and each tariff."""
    rows = []
    for name, key in (("tso_leader", "price_cap"), ("fixed_tariff_import_only", "tariff")):
        for value in sorted(microgrids[key].unique()):
            row = select_runs(microgrids, name, **{key: value}).loc[3]
            rows.append(
                [
                    f"{name}, {key.replace('_', ' ')} {value:g}",
                    *map(amount, row[list(_SIDES)]),
                    percent(row.share_at_price_cap, 0),
                ]
            )
    return pd.DataFrame(rows, columns=["", "TSO", "Each microgrid", "System", "Trades at the cap"])


def hosted(table: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the hosted wind of Figure 10, at the scenario's own wind error."""
    rows = table[table.wind_error == read_reference().assumed["wind_error"]]
    cells = [
        (
            f"{r.microgrid_mw:g} MW",
            percent(r.flexible_share, 0),
            amount(r.wind_mw),
            percent(r.wind_share),
            r.limit,
        )
        for r in rows.itertuples()
    ]
    return with_prose(
        pd.DataFrame(
            cells, columns=["Microgrid", "Flexible", "Wind, MW", "Wind share", "Stopped by"]
        ),
        "Stopped by",
    )


def cooperation(shares: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the costs of Figure 11, by arrangement and flexible share."""
    cells = [
        [
            f"{name}, {percent(share, 0)} flexible",
            *map(amount, row[[*_SIDES, "dso_with_forgone_benefit"]]),
        ]
        for name in shares.arrangement.unique()
        for share, row in select_runs(shares, name).iterrows()
    ]
    return pd.DataFrame(
        cells,
        columns=["", "TSO", "Microgrid", "System", "Microgrid, with only forgone benefit counted"],
    )


def _by_cap(table: pd.DataFrame, title: str, factor: float) -> dict[str, Figure]:
    """Plot the costs against the table's first column times `factor`, with a tab for each cap."""
    figures = {}
    colours = colours_of(table.arrangement)
    for cap in table.price_cap.unique():
        fig = figure(360, 1, 3, horizontal_spacing=0.1)
        figures[f"price cap {cap:g}"] = fig
        for column, (cost, label) in enumerate(_SIDES.items(), 1):
            for name, colour in colours.items():
                rows = select_runs(table, name, price_cap=cap)
                fig.add_scatter(
                    x=factor * rows.index,
                    y=rows[cost],
                    name=name,
                    legendgroup=name,
                    showlegend=column == 1,
                    mode="lines+markers",
                    marker_color=colour,
                    row=1,
                    col=column,
                )
            fig.update_yaxes(title=label, col=column)
        fig.update_xaxes(title=title, tickvals=factor * rows.index).update_layout(margin_t=40)
    return figures


def _hosting(table: pd.DataFrame) -> Figure:
    fig = figure(360, 1, 2, shared_yaxes=True, horizontal_spacing=0.05)
    assumed_std = read_reference().assumed["wind_error"]
    panels = (
        ("size", "microgrid_mw", 1, "Microgrid (MW)"),
        ("share", "flexible_share", 100, "Flexible share (%)"),
    )
    for column, (varied, along, factor, title) in enumerate(panels, 1):
        for std, rows in table[table.varied == varied].groupby("wind_error"):
            if std == assumed_std:
                dash = "solid"
            elif std < assumed_std:
                dash = "dash"
            else:
                dash = "dot"
            name = f"wind error {percent(std, 0)}"
            fig.add_scatter(
                x=factor * rows[along],
                y=100 * rows.wind_share,
                name=name,
                legendgroup=name,
                showlegend=column == 1,
                mode="lines+markers",
                line={"color": INK if dash == "solid" else GREY, "dash": dash},
                row=1,
                col=column,
            )
        fig.update_xaxes(title=title, tickvals=factor * rows[along], col=column)
    return fig.update_yaxes(
        title="Wind hosted (% of peak load)", rangemode="tozero", col=1
    ).update_layout(margin_t=40)
