"""The result tables. docs/results.md takes its tables from the descriptions here."""

from dataclasses import dataclass

import pyarrow as pa

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Column:
    """A column of a result table: its Arrow type, its description and its unit."""

    kind: pa.DataType
    meaning: str
    unit: str = ""
    over_time: str = "key"
    """How periods are merged: `key` tells series apart, and `none` cannot be merged. `power` counts
    0 where it has no row. `by COLUMN` is a mean weighted by that column's energy."""


@dataclass(frozen=True)
class Table:
    """A result table: what one `row` stands for, and its columns by name."""

    row: str
    columns: dict[str, Column]
    is_series: bool = True
    """Whether its rows stand for periods. The others are records, and are never merged."""
    came_with: str | None = None
    """A column of `rounds` that is as old as this table. A day stored without it has no file."""
    is_recorded: bool = True
    """Whether every day has a file. Otherwise only the days with rows do."""

    @property
    def schema(self) -> pa.Schema:
        """The Arrow schema of the table's Parquet files."""
        return pa.schema([(name, column.kind) for name, column in self.columns.items()])


def _number(meaning: str, unit: str, over_time: str = "mean") -> Column:
    return Column(pa.float64(), meaning, unit, over_time)


def _power(meaning: str, unit: str = "MW") -> Column:
    return _number(meaning, unit, "power")


def _money(meaning: str) -> Column:
    return _number(meaning, "money", "sum")


def _text(meaning: str) -> Column:
    return Column(pa.string(), meaning)


_TIME = {
    "time": Column(pa.timestamp("us", tz="UTC"), "Start of the delivery period."),
    "minutes": Column(
        pa.int64(), "Its length. An outage, repair or load step splits a period.", "min"
    ),
}
_MARKET = {**_TIME, "market": _text("`day_ahead` or `balancing`.")}
_OPERATOR = {"operator": _text("`tso`, or a DSO's name.")}
_BUS = {"bus": _text("As the grid names it.")}

TABLES = {
    "rounds": Table(
        "round",
        {
            **_MARKET,
            "status": _text("`optimal`, or what kept the round from it."),
            "gap": _number("A leader's cost above its proven bound; the largest.", "share"),
            "regret": _number(
                "The most that a follower could gain by answering differently.", "share"
            ),
            "leader_regret": _number(
                "The most that one of several leaders gains by moving alone.", "share"
            ),
            "generation_cost": _money(
                "What the gaps and regrets but `dso_gap` are shares of, if it is at least 1."
            ),
            "social_cost": _money("The sum of the round's `resource_cost` in `settlement`."),
            "passes": Column(pa.int64(), "How often it was cleared. The last pass counts."),
            "solve_seconds": _number(
                "Wall-clock time. Nothing else differs between equal runs.", "s"
            ),
            "game_gap": _number("The gap with the commitment held; 0 where nobody leads.", "share"),
            "commitment_gap": _number(
                "The most that the TSO could gain beyond that, by committing other units. It is "
                "part of `gap`, unless the DSOs lead.",
                "share",
            ),
            "dso_gap": _number(
                "The largest gap or regret of any DSO, over its own turnover.", "share"
            ),
            "equilibria": Column(
                pa.int64(), "How many with different costs were found; empty unless the DSOs lead."
            ),
            "social_cost_below": _money("The most by which it is lower at another of those."),
            "social_cost_above": _money("The most by which it is higher at another."),
        },
        is_series=False,
    ),
    "certificates": Table(
        "round and operator",
        {
            **_MARKET,
            **_OPERATOR,
            "turnover": _money(
                "The scale on which it is judged. A DSO's is its own costs and the value of its "
                "exchange and reserve, without signs. The TSO's is the round's generation cost."
            ),
            "gap": _money(
                "A bound on what it could still gain. Under a leading TSO, a DSO's is its part of "
                "the TSO's."
            ),
            "regret": _money("What it was found to gain by another answer, or another move."),
            "cost_below": _money(
                "The most by which its total cost is lower at another equilibrium that was found."
            ),
            "cost_above": _money("The most by which it is higher at another."),
        },
        is_series=False,
        came_with="game_gap",
    ),
    "passes": Table(
        "pass of a round",
        {
            **_MARKET,
            "number": Column(pa.int64(), "From 1."),
            "preview": Column(
                pa.bool_(),
                "Whether it is a common market that opens a day-ahead round.",
            ),
            "social_cost": _money("As in `rounds`, but for the losses that were not bought."),
            "overload_percent": _number("The most by which AC loading exceeds 100 %.", "%"),
            "voltage_excess_pu": _number("The most by which an AC voltage leaves its band.", "pu"),
            "diverged_periods": Column(pa.int64(), "How many of its periods have no AC solution."),
        },
        is_series=False,
    ),
    "exchange": Table(
        "period, market and DSO",
        {
            **_MARKET,
            "dso": _text("Its name."),
            "exchange_mw": _power(
                "The DSO's whole import (an export is negative), after reserve calls and before "
                "`imbalance`."
            ),
            "traded_mw": _power("What this round added to the contracted import."),
            "called_mw": _power(
                "Reserve that the TSO called, and any emergency call on stores. Up is positive."
            ),
            "price": _number(
                "Per MWh of `traded_mw`, in its direction.", "money/MWh", "by traded_mw"
            ),
            "reserve_up_mw": _power("Sold day-ahead. Balancing rows repeat it."),
            "reserve_down_mw": _power("The same, downward."),
            "reserve_up_price": _number(
                "Per MW and hour; day-ahead only.", "money/(MW·h)", "by reserve_up_mw"
            ),
            "reserve_down_price": _number(
                "The same, downward.", "money/(MW·h)", "by reserve_down_mw"
            ),
            "price_bound": Column(
                pa.string(), "`cap` or `floor`, where a leading TSO trades at one.", "", "none"
            ),
            "nodal_price": _number(
                "The TSO's marginal cost at the DSO's bus.", "money/MWh", "by traded_mw"
            ),
            "marginal_value": _number(
                "What one more MWh there is worth to the DSO.", "money/MWh", "by traded_mw"
            ),
        },
    ),
    "settlement": Table(
        "period, market and operator",
        {
            **_MARKET,
            **_OPERATOR,
            "resource_cost": _money(
                "Its own costs, less its flexible loads' benefit. "
                "The run's last period has the value of what its stores lack."
            ),
            "payments": _money("Paid to other operators; negative if received."),
            "total_cost": _money("Their sum. Balancing rows hold changes, so all rows add up."),
        },
    ),
    "dispatch": Table(
        "period, market and resource",
        {
            **_MARKET,
            **_OPERATOR,
            "resource": _text(
                "Its name, or `load`, `shed_load`, `surplus`, `losses` or `imbalance`."
            ),
            "kind": _text(
                "`generator`, `wind`, `pv`, `static_generator`, `storage`, `flexible_load`, or "
                "as `resource`."
            ),
            "p_mw": _power("Injection. Consumption is negative."),
            "q_mvar": _power(
                "Reactive injection, from a DSO's market or from the power flow.", "Mvar"
            ),
            "reserve_up_mw": _power("Held: day-ahead, and by flexible loads also in balancing."),
            "reserve_down_mw": _power("The same, downward."),
            "on": Column(pa.bool_(), "Whether a transmission generator is committed.", "", "mean"),
            "available_mw": _power("What wind, PV or a static generator could have given."),
            "stored_mwh": _number("A store's level at the period's end.", "MWh", "last"),
        },
    ),
    "prices": Table(
        "period, market and bus",
        {
            **_MARKET,
            **_OPERATOR,
            **_BUS,
            "price": _number(
                "The cost of one more MWh there, in that operator's own market.", "money/MWh"
            ),
        },
    ),
    "reserve": Table(
        "day-ahead period and direction",
        {
            **_TIME,
            "direction": _text("`up` or `down`."),
            "required_mw": _power("The quantile of the summed wind error."),
            "price": _number(
                "The cost to the TSO's own market of one more MW for an hour.",
                "money/(MW·h)",
                "by required_mw",
            ),
        },
    ),
    "wind": Table(
        "balancing period and farm",
        {
            **_TIME,
            "farm": _text("Its name."),
            "forecast_mw": _power("The day-ahead forecast for this period."),
            "available_mw": _power("The outcome; 0 while the farm is out."),
            "curtailed_mw": _power("The part of it that was not taken."),
        },
    ),
    "buses": Table(
        "power flow and bus",
        {
            **_TIME,
            **_OPERATOR,
            **_BUS,
            "vm_pu": _number("Voltage magnitude; empty at a dead bus.", "pu"),
            "va_degree": _number("Voltage angle.", "degree"),
            "p_mw": _power("Net injection into that operator's grid, from the other level too."),
            "q_mvar": _power("Its reactive part.", "Mvar"),
        },
    ),
    "branches": Table(
        "power flow and branch",
        {
            **_TIME,
            **_OPERATOR,
            "branch": _text("As the grid names it, or `FROM-TO`."),
            "loading_percent": _number("Current, as a share of the rating; empty if unrated.", "%"),
            "loss_mw": _power("Active loss."),
        },
    ),
    "events": Table(
        "event",
        {
            "time": Column(
                _TIME["time"].kind, "When a gate closed; otherwise the period concerned."
            ),
            "kind": _text("One of the kinds under Events."),
            "subject": _text("What it happened to."),
            "market": _MARKET["market"],
            **_OPERATOR,
            "amount": _number("Its size, in the unit of its kind.", "by kind"),
        },
        is_series=False,
    ),
    "joints": Table(
        "state at a joint of a run that was split into stretches",
        {
            "time": Column(_TIME["time"].kind, "The midnight at which two stretches meet."),
            **_OPERATOR,
            "quantity": _text("One of the quantities under Joints."),
            "subject": _text("What has it, such as a store or a unit."),
            "before": _number("Its value as the earlier stretch ends.", "by quantity"),
            "after": _number("Its value after the later stretch's warm-up.", "by quantity"),
            "difference": _number(
                "`after` less `before`. For `stored_mwh`, the energy that appears.", "by quantity"
            ),
            "matters": Column(
                pa.bool_(), "Whether the two differ by over 1e-5, and later rounds depend on it."
            ),
        },
        is_series=False,
        is_recorded=False,
    ),
}
RECORDED_TABLES = [name for name, table in TABLES.items() if table.is_recorded]
