"""The figures over time. A long run is shown by hours or days, so that it stays readable."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scenarios.system import TSO
from simulators.recording.tables import TABLES
from tso_dso_cosim.reporting.page import Figure, Section
from tso_dso_cosim.reporting.style import (
    GREY,
    INK,
    SPARE_COLOURS,
    figure,
    money_axis,
    operator_name,
    text,
)
from tso_dso_cosim.results.resample import period_edges, resample_table
from tso_dso_cosim.results.run import Run

_STEPS: list[tuple[float, str | None, str]] = [
    (3, None, ""),
    (10, "1h", "hourly"),
    (45, "6h", "six-hourly"),
    (np.inf, "1d", "daily"),
]
"""The most days of a run, the step at which it is then drawn, and the word for that step."""
_MAX_TABS = 24
_SMALLEST_SHARE = 1e-7
_SMALLEST_MW = 1e-4
_DSO_GENERATOR = "generator of a DSO"
_SOURCES = {
    "generator": ("TSO's generators", "#7d8896"),
    _DSO_GENERATOR: ("DSOs' generators", "#b89b7a"),
    "static_generator": ("Static generators", "#7fb8a4"),
    "wind": ("Wind", "#a5cfe8"),
    "pv": ("PV", "#f2d16b"),
    "storage": ("Storage, discharging", "#a98bc9"),
    "shed_load": ("Load shed", "#c62828"),
}
"""The label and colour of each kind in the dispatch chart's stack, from the bottom up."""
_ONLY_IN_DEMAND = {"load", "flexible_load", "losses", "surplus", "imbalance"}
"""The kinds that get no trace of their own. Any kind that is in neither list gets one."""


def _styles_of_unlisted(kinds: pd.Series) -> dict[str, tuple[str, str]]:
    """Give a label and a colour to each of these kinds that is not listed above."""
    unlisted = sorted(set(kinds) - _SOURCES.keys() - _ONLY_IN_DEMAND)
    return {
        kind: (text(kind.replace("_", " ").capitalize()), colour)
        for kind, colour in zip(unlisted, itertools.cycle(SPARE_COLOURS))
    }


class Timelines:
    """Draws the figures over time for several arrangements' runs of one scenario and seed.

    `runs` and `colours` are by arrangement. Each table is read once, at the step that suits the
    run's length.
    """

    def __init__(self, runs: dict[str, Run], colours: dict[str, str]) -> None:
        self._runs = runs
        self._colours = colours
        summary = next(iter(runs.values())).summary
        self._zone = summary.timezone
        self._days = summary.days
        self._currency = summary.currency
        _, self._step, word = next(step for step in _STEPS if summary.days <= step[0])
        self._means = f" Values are {word} means." if word else ""
        self._table = functools.cache(self._read)

    def sections(self) -> Iterator[Section]:
        """Yield those sections on exchange, dispatch, wind and storage that have data."""
        first = next(iter(self._runs))
        dsos = list(self._table(first, "exchange").dso.unique())
        if dsos:
            tabs = {}
            if len(dsos) > 1 and "All DSOs" not in dsos:
                tabs["All DSOs"] = self._trade(dsos)
            caption = (
                "What the DSOs pay for energy, and what they import; an export is negative. "
                "Several DSOs' prices are averaged by volume."
            )
            yield Section(
                "exchange",
                "Prices and exchange",
                caption + self._means,
                tabs | {dso: self._trade([dso]) for dso in dsos[:_MAX_TABS]},
            )
        caption = (
            "What was delivered, in all grids together. Demand includes flexible loads, charging "
            "and losses."
        )
        yield Section(
            "dispatch",
            "Dispatch",
            caption + self._means,
            {name: self._stack(name) for name in self._runs},
        )
        if len(self._table(first, "wind")):
            caption = (
                "All farms together. The reserve bought day-ahead would cover the band. Every "
                "arrangement sees this same wind."
            )
            yield Section(
                "wind", "Wind and reserve", caption + self._means, {"": self._wind(first)}
            )
        stores = (
            self._table(first, "dispatch")
            .query("kind == 'storage'")[["operator", "resource"]]
            .drop_duplicates()
        )
        if len(stores):
            tabs = {
                f"{operator_name(o)}: {r}": self._store(o, r)
                for o, r in stores.to_numpy()[:_MAX_TABS]
            }
            yield Section(
                "storage",
                "Storage",
                "The energy held at the end of each period. Dotted lines are the day-ahead plans.",
                tabs,
            )

    def certificates(self) -> Section:
        """Return the section that plots each round's largest gap or regret, on a log scale."""
        fig = figure(340)
        for name, run in self._runs.items():
            rounds = run.table("rounds")
            shares = rounds[["gap", "commitment_gap", "regret", "leader_regret", "dso_gap"]]
            rounds["worst"] = shares.max(axis=1).clip(_SMALLEST_SHARE, 1)
            if self._days > 45:
                worst = rounds.groupby([rounds.time.dt.date, "market"]).worst.idxmax()
                rounds = rounds[(rounds.status != "optimal") | rounds.index.isin(worst)]
            ahead = rounds.market == "day_ahead"
            faulty = rounds.status != "optimal"
            fig.add_scatter(
                x=self._local(rounds.time),
                y=100 * rounds.worst,
                name=text(name),
                mode="markers",
                marker={
                    "color": self._colours[name],
                    "size": np.where(ahead | faulty, 11, 5),
                    "symbol": np.where(faulty, "x", np.where(ahead, "diamond", "circle")),
                    "opacity": 0.8,
                    "line_width": 0,
                },
                text=rounds.market + ": " + rounds.status,
                cliponaxis=False,
            )
        fig.update_yaxes(
            title="Gap or regret (%)",
            type="log",
            dtick=1,
            tickformat="~f",
            hoverformat=".3~g",
        )
        caption = (
            "For each round, the most by which any operator could still do better, as a share "
            "of the generation cost or, for a DSO, of its own turnover. Diamonds are day-ahead "
            "rounds, dots balancing, and crosses rounds that are not optimal. Whatever is below "
            "0.00001 % or above 100 % is drawn there."
        )
        if self._days > 45:
            caption += " Of the optimal rounds, each day's worst is shown."
        return Section(
            "certificates",
            "How right each round is",
            caption,
            {"": self._timed(fig).update_layout(hovermode="closest")},
        )

    def _read(self, arrangement: str, name: str) -> pd.DataFrame:
        run = self._runs[arrangement]
        if self._step is None:
            return run.table(name)
        # A week at a time, which keeps a year within memory.
        weeks = (range(first, min(first + 7, self._days)) for first in range(0, self._days, 7))
        parts = (pd.concat(run.table(name, day) for day in week) for week in weeks)
        return pd.concat(
            [self._coarse(rows, name, self._step) for rows in parts], ignore_index=True
        )

    def _coarse(self, rows: pd.DataFrame, name: str, step: str) -> pd.DataFrame:
        if rows.empty:
            return rows
        ends = rows.time + pd.to_timedelta(rows.minutes, "min")
        zone = ZoneInfo(self._zone)
        span = rows.time.min().tz_convert(zone), ends.max().tz_convert(zone)
        return resample_table(rows, TABLES[name], period_edges(step, *span), span)

    def _local(self, times: Any) -> pd.DatetimeIndex:
        """Return the times by the scenario's clock and without a zone, since Plotly knows none."""
        return pd.DatetimeIndex(times).tz_convert(ZoneInfo(self._zone)).tz_localize(None)

    def _steps(
        self, values: pd.Series, rows: pd.DataFrame, shape: str = "hv", **line: Any
    ) -> dict[str, Any]:
        """Return the arguments of a step trace, with the last period drawn to its end."""
        end = rows.time.iloc[-1] + pd.Timedelta(minutes=rows.minutes.iloc[-1] - 1)
        x = self._local([*values.index, end])
        y = np.append(values, values.iloc[-1])
        return {
            "x": x,
            "y": y.astype("float32"),
            "mode": "lines",
            "line": {"shape": shape, "width": 1.8 if self._days < 4 else 1.3, **line},
        }

    def _timed(self, fig: Figure, **where: int) -> Figure:
        fig.update_xaxes(title=f"Time ({self._zone})", **where)
        return fig.update_layout(hovermode="x unified")

    def _trade(self, dsos: list[str]) -> Figure:
        """Draw the price and the import of these DSOs together, in each market."""
        fig = figure(
            500,
            2,
            2,
            ["Day-ahead", "Balancing"],
            shared_xaxes="all",
            shared_yaxes=True,
            vertical_spacing=0.06,
            horizontal_spacing=0.06,
        )
        for name in self._runs:
            trades = self._table(name, "exchange")
            for column, market in enumerate(("day_ahead", "balancing"), 1):
                rows = trades[(trades.market == market) & trades.dso.isin(dsos)]
                weights = rows.traded_mw.abs() + 1e-6
                paid = (rows.price * weights).groupby(rows.time).sum()
                price = paid / weights.groupby(rows.time).sum()
                for row, values in enumerate((price, rows.groupby("time").exchange_mw.sum()), 1):
                    fig.add_scatter(
                        **self._steps(values, rows, color=self._colours[name]),
                        name=text(name),
                        legendgroup=name,
                        showlegend=row == column == 1,
                        row=row,
                        col=column,
                    )
        fig.update_yaxes(title=money_axis("Price", self._currency, "money/MWh"), row=1, col=1)
        fig.update_yaxes(title="Import (MW)", row=2, col=1)
        return self._timed(fig, row=2)

    def _stack(self, name: str) -> Figure:
        """Draw one arrangement's injections as a stack by kind, and all consumption as a line.

        A kind of resource that this module does not list is labelled by its own name. What it
        injects goes on top of the stack, and what it consumes gets a dotted line.
        """
        rows = self._table(name, "dispatch").query("market == 'balancing'")
        # Of what a DC line carries, only its losses are demand.
        is_line = rows.kind == "dc_line"
        line_mw = rows.p_mw.where(is_line).groupby(rows.time).transform("mean")
        rows = rows.assign(
            p_mw=rows.p_mw.mask(is_line, line_mw), kind=rows.kind.mask(is_line, "losses")
        )
        fig = figure(380)
        kinds = rows.kind.mask((rows.kind == "generator") & (rows.operator != TSO), _DSO_GENERATOR)
        supply_mw = rows.p_mw.clip(lower=0).groupby([rows.time, kinds]).sum().unstack(fill_value=0)
        unlisted = _styles_of_unlisted(kinds)
        for kind, (label, colour) in (_SOURCES | unlisted).items():
            if kind in supply_mw and supply_mw[kind].max() > _SMALLEST_MW:
                fig.add_scatter(
                    **self._steps(supply_mw[kind], rows, width=0),
                    name=label,
                    stackgroup="supply",
                    fillcolor=colour,
                    marker_color=colour,
                )
        demand_mw = -rows.p_mw.clip(upper=0).groupby(rows.time).sum()
        fig.add_scatter(**self._steps(demand_mw, rows, color=INK, width=1.2), name="Demand")
        for kind, (label, colour) in unlisted.items():
            consumed_mw = (
                (-rows.p_mw).clip(lower=0).where(kinds == kind, 0).groupby(rows.time).sum()
            )
            if consumed_mw.max() > _SMALLEST_MW:
                fig.add_scatter(
                    **self._steps(consumed_mw, rows, color=colour, dash="dot"),
                    name=f"{label}, part of demand",
                )
        fig.update_yaxes(title="Power (MW)")
        return self._timed(fig.update_layout(legend_traceorder="normal", margin_t=40))

    def _wind(self, first: str) -> Figure:
        """Draw the wind's forecast, reserve band and outcome, and each run's curtailment."""
        rows = self._table(first, "wind")
        fig = figure(360)
        wind = rows.groupby("time")[["forecast_mw", "available_mw"]].sum()
        needed = self._table(first, "reserve").pivot(
            index="time", columns="direction", values="required_mw"
        )
        needed = needed.reindex(wind.index, method="ffill")
        if needed.max(axis=None) > 0:
            fig.add_scatter(
                **self._steps((wind.forecast_mw - needed.up).clip(lower=0), rows, width=0),
                name="Band, lower end",
                showlegend=False,
            )
            fig.add_scatter(
                **self._steps(wind.forecast_mw + needed.down, rows, width=0),
                name="Reserve band",
                fill="tonexty",
                fillcolor="rgba(138,150,163,0.22)",
            )
        fig.add_scatter(
            **self._steps(wind.forecast_mw, rows, color=GREY, dash="dash"), name="Forecast"
        )
        fig.add_scatter(**self._steps(wind.available_mw, rows, color=INK), name="Outcome")
        for name in self._runs:
            own = self._table(name, "wind")
            curtailed = own.groupby("time").curtailed_mw.sum()
            if curtailed.max() > 1e-3:
                fig.add_scatter(
                    **self._steps(curtailed, own, color=self._colours[name]),
                    name=f"Curtailed, {text(name)}",
                )
        return self._timed(
            fig.update_yaxes(title="Wind (MW)", rangemode="tozero").update_layout(
                legend_traceorder="normal", margin_t=40
            )
        )

    def _store(self, operator: str, resource: str) -> Figure:
        """Draw one store's level under each arrangement, as planned and as delivered."""
        fig = figure(320)
        for name in self._runs:
            rows = self._table(name, "dispatch")
            own = rows[(rows.operator == operator) & (rows.resource == resource)]
            for market, in_market in own.groupby("market"):
                delivered = market == "balancing"
                fig.add_scatter(
                    x=self._local(in_market.time + pd.to_timedelta(in_market.minutes, "min")),
                    y=in_market.stored_mwh,
                    mode="lines",
                    line={
                        "color": self._colours[name],
                        "dash": "solid" if delivered else "dot",
                        "width": 1.8 if delivered else 1.1,
                    },
                    name=text(name) if delivered else f"{text(name)}, planned",
                    legendgroup=name,
                    showlegend=delivered,
                )
        return self._timed(
            fig.update_yaxes(title="Stored energy (MWh)", rangemode="tozero").update_layout(
                margin_t=40
            )
        )
