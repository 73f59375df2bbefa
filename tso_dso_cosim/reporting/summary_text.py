"""What the results say, in plain sentences."""

import pandas as pd

from market.arrangements.registry import COMMON_MARKET
from scenarios.system import TSO
from tso_dso_cosim.reporting.joints import describe_joints
from tso_dso_cosim.reporting.style import amount, counted, gap_share, listed, money, percent
from tso_dso_cosim.results.comparison import Comparison, day_ahead_column
from tso_dso_cosim.results.currency import in_currency
from tso_dso_cosim.results.run import Run
from tso_dso_cosim.results.sweep import Sweep, case_name
from tso_dso_cosim.results.verdicts import DEPENDS, RANKED

_MAX_NAMED = 4
_LEAST_MONEY = 0.05
_LEAST_SHARE = 5e-6
"""Less than these would be written as 0."""
_TRADE_RULES = {
    "free": "a DSO may trade any amount again in balancing",
    "imbalance": "a DSO may trade in balancing only to meet an imbalance or to cure a violation",
}
"""What each value of `market.balancing_trade` means."""


def reference_of(comparison: Comparison) -> str:
    """Name the arrangement to measure against: the common market if it ran, or else the first."""
    names = list(comparison.table.index)
    return COMMON_MARKET if COMMON_MARKET in names else names[0]


def against(comparison: Comparison, measure: str) -> pd.DataFrame:
    """Return each other arrangement's difference from the reference in one cost, by its name."""
    rows = comparison.differences
    chosen = (rows.measure == measure) & (rows.against == reference_of(comparison))
    return rows[chosen].set_index("arrangement")


def operator_changes(comparison: Comparison) -> pd.DataFrame:
    """Return each difference from the reference in an operator's cost, with a column `operator`."""
    rows = comparison.differences
    rows = rows[
        rows.measure.str.startswith("total_cost:") & (rows.against == reference_of(comparison))
    ]
    return rows.assign(operator=[measure.partition(":")[2] for measure in rows.measure])


def span(least: float, most: float, sign: str = "") -> str:
    """Write a range of money, or nothing if its ends would read the same."""
    ends = amount(least, sign), amount(most, sign)
    return " to ".join(ends) if len(set(ends)) > 1 else ""


def losses(comparison: Comparison) -> dict[str, tuple[pd.Series, pd.Series, pd.Series]]:
    """Return each arrangement's differences from the common market, if that ran, by its name.

    They are rows of `Comparison.differences`: day-ahead, in balancing, and for both together.
    """
    if reference_of(comparison) != COMMON_MARKET:
        return {}
    ahead = against(comparison, "day_ahead_social_cost")
    balancing = against(comparison, "balancing_social_cost")
    final = against(comparison, "social_cost").sort_values("difference")
    return {name: (ahead.loc[name], balancing.loc[name], final.loc[name]) for name in final.index}


def trade_rule(comparison: Comparison) -> str:
    """Name the rule on trade in balancing, and say how to get the figures under the other."""
    rule = comparison.balancing_trade
    if rule not in _TRADE_RULES:
        return (
            "What balancing recovers depends on market.balancing_trade, and the runs' "
            "scenario.yaml does not show which rule they were made under."
        )
    (other,) = _TRADE_RULES.keys() - {rule}
    return (
        "What balancing recovers depends on a market rule. These runs have "
        f"market.balancing_trade={rule}: {_TRADE_RULES[rule]}. For the figures when "
        f"{_TRADE_RULES[other]}, compare again with --set market.balancing_trade={other}."
    )


def describe_run(run: Run) -> list[str]:
    """Say what a run cost, who paid whom, and how much of that is proven."""
    totals = run.totals
    currency = run.summary.currency
    dsos = [m for name, m in run.totals.operators.items() if name != TSO]
    sentences = [
        f"Under {run.summary.arrangement}, running the system for "
        f"{counted(run.summary.days, 'day')} "
        f"costs {money(totals.social_cost, currency)}, against "
        f"{money(totals.day_ahead_social_cost, currency)} as planned day-ahead."
    ]
    if dsos:
        verb = "pay the TSO" if totals.transfers >= 0 else "receive from the TSO"
        sentences.append(
            f"The DSOs {verb} {money(abs(totals.transfers), currency)}, net. That leaves the TSO "
            f"with a cost of {money(totals.operators[TSO].total_cost, currency)}, and the DSOs "
            f"with {money(sum(own.total_cost for own in dsos), currency)}."
        )
    table = Comparison(run.folder, [run]).table
    return [*sentences, *_price_cap(table), *describe_joints([run]), certainty(table, currency)]


def describe_comparison(comparison: Comparison) -> list[str]:
    """Say how the arrangements rank, who gains and who pays, and how sure that is."""
    table = comparison.table
    currency = comparison.currency
    reference = reference_of(comparison)
    if len(table) == 1:
        return describe_run(comparison.runs[reference])
    social = against(comparison, "social_cost").sort_values("difference")
    base = table.social_cost[reference]
    clauses = []
    for name, row in social.iterrows():
        if row.verdict in RANKED:
            part = abs(row.difference / base) if base else 0.0
            share = f" ({percent(part, 1 if part >= 1e-3 else 3)})" if part >= _LEAST_SHARE else ""
            clauses.append(
                f"{name} costs {money(abs(row.difference), currency)}{share} "
                f"{'more' if row.difference > 0 else 'less'}"
            )
    for verdict, rows in social[~social.verdict.isin(RANKED)].groupby("verdict"):
        gaps = listed([money(value, currency, "+") for value in rows.difference])
        clauses.append(
            f"{listed(list(rows.index))} cannot be told apart from it ({gaps}, {verdict})"
        )
    sentences = [
        f"Under {reference}, running the system costs {money(base, currency)}; "
        f"{'; '.join(clauses)}."
    ]
    by_market = [
        _loss_by_market(name, *rows, currency) for name, rows in losses(comparison).items()
    ]
    if by_market:
        sentences += [*by_market, trade_rule(comparison)]
    sentences = _who_leads(comparison) + sentences + _winners(comparison)
    sentences += _equilibria(comparison) + _price_cap(table) + describe_joints(comparison.all_runs)
    if (table.seeds == 1).all():
        caveat = (
            "All this is for one draw of the weather; several seeds would give its sampling error."
        )
    else:
        caveat = f"Differences are paired over {table.seeds.min()} seeds, at 95 % confidence."
    fragile = list(social[social.fragile].index)
    fragile += [
        name
        for name, rows in losses(comparison).items()
        if name not in fragile and any(row.fragile for row in rows)
    ]
    fragile += [
        f"{_whose(list(rows.operator))} under {name}"
        for name, rows in operator_changes(comparison)
        .query("fragile")
        .groupby("arrangement", sort=False)
        if name not in fragile
    ]
    if fragile:
        caveat += (
            f" For {listed(fragile)}, a difference is under ten times the solver's gap: confirm "
            "it with a lower solver.gap_tolerance."
        )
    return [*sentences, f"{certainty(table, currency)} {caveat}"]


def describe_sweep(sweep: Sweep) -> list[str]:
    """Say which arrangement is cheapest in how many cases, and how far each one's cost ranges."""
    table = sweep.table[sweep.table.error == ""]
    if table.empty:
        return ["No run finished."]
    currency = sweep.currency
    sentences = []
    cases = [
        (settings, comparison) for settings, comparison in sweep.cases if len(comparison.table)
    ]
    for name in table.arrangement.unique():
        measure = "cost_above_centralised"
        if name == COMMON_MARKET or measure not in table or table[measure].isna().all():
            measure = "social_cost"
        values = pd.Series(
            {
                case_name(settings): comparison.table[measure].get(name)
                for settings, comparison in cases
                if measure in comparison.table
            }
        ).dropna()
        if len(values):
            what = "the social cost" if measure == "social_cost" else "the cost above centralised"
            sentences.append(
                f"Under {name}, {what} ranges from {money(values.min(), currency)} "
                f"({values.idxmin()}) to {money(values.max(), currency)} ({values.idxmax()})."
            )
    winners = pd.Series(
        [
            _cheapest(comparison)
            for _, comparison in cases
            if len(comparison.table.index.difference([COMMON_MARKET])) > 1
        ]
    )
    if len(winners):
        sentences.insert(0, _tally_of_winners(winners, COMMON_MARKET in set(table.arrangement)))
    runs = [run for _, comparison in cases for run in comparison.all_runs]
    return [*sentences, *describe_joints(runs), certainty(table, currency)]


def _tally_of_winners(winners: pd.Series, has_common_market: bool) -> str:
    """Count each arrangement's wins, from each case's cheapest one, which is missing in a tie."""
    subject = f"Of {counted(len(winners), 'case')}, the cheapest arrangement"
    if has_common_market:
        subject += " besides centralised"
    wins = [f"{name} in {count}" for name, count in winners.dropna().value_counts().items()]
    if not wins:
        return f"{subject} can be told from the next in none."
    sentence = f"{subject} is {listed(wins)}."
    ties = winners.isna().sum()
    if ties:
        sentence += f" In {ties}, the cheapest cannot be told from the next."
    return sentence


def certainty(table: pd.DataFrame, currency: str) -> str:
    """Say how many rounds are proven optimal, the worst gaps, and whether load was shed."""
    rounds = int(table.rounds.sum())
    optimal = int(table.optimal_rounds.sum())
    worst = table[["worst_gap", "worst_commitment_gap", "worst_regret", "worst_leader_regret"]].max(
        axis=None
    )
    largest = f"is {percent(worst, 3)} of a round's generation cost"
    if worst > 1:
        largest = (
            "exceeds its round's generation cost, and up to "
            f"{money(table.unproven_cost.max(), currency)} of a run's cost is unproven"
        )
    if table.worst_dso_gap.max() >= _LEAST_SHARE:
        largest += (
            f". A DSO's largest is {gap_share(table.worst_dso_gap.max())} of its own turnover"
        )
    commitment = table.unproven_commitment_cost.max()
    if commitment >= _LEAST_MONEY:
        largest += (
            f". By committing other units, the TSO could gain at most {money(commitment, currency)}"
        )
        largest += " in a run" if len(table) > 1 else ""
    count = f"All {rounds:,}" if optimal == rounds else f"Only {optimal:,} of {rounds:,}"
    shed = table.shed_mwh.max()
    lost = "No load"
    if shed > 1e-3:
        lost = (
            f"Up to {amount(shed)} MWh of load" if len(table) > 1 else f"{amount(shed)} MWh of load"
        )
    return (
        f"{count} market rounds are proven optimal; the largest gap or regret {largest}. "
        f"{lost} is shed."
    )


def _cheapest(comparison: Comparison) -> str | None:
    """Name the arrangement, if any, that clearly beats all others but the common market."""
    rows = comparison.differences.query("measure == 'social_cost'")
    rows = rows[(rows.arrangement != COMMON_MARKET) & (rows.against != COMMON_MARKET)]
    beats_all = (rows.verdict == "lower").groupby(rows.arrangement).all()
    return str(beats_all.idxmax()) if beats_all.any() else None


def _who_leads(comparison: Comparison) -> list[str]:
    """Set `dso_leader` against `tso_leader`, if both were run: in the end, and day-ahead."""
    pair = comparison.differences.query("arrangement == 'dso_leader' and against == 'tso_leader'")
    if pair.empty:
        return []
    currency = comparison.currency
    rows = pair.set_index("measure")
    final = rows.loc["social_cost"]
    ahead = rows.loc["day_ahead_social_cost"]
    leaders = {"lower": "the DSOs lead", "higher": "the TSO leads"}
    if final.verdict in RANKED:
        other = "the TSO does" if final.verdict == "lower" else "the DSOs do"
        first = (
            f"Social cost is {money(abs(final.difference), currency)} lower when "
            f"{leaders[final.verdict]} than when {other}."
        )
    else:
        first = (
            "Who leads makes no difference to social cost that can be shown: it "
            f"{_predicate(final.verdict)}."
        )
    if ahead.verdict not in RANKED:
        second = f"the difference {_predicate(ahead.verdict)}"
    else:
        second = f"it is {money(abs(ahead.difference), currency)} lower"
        if ahead.verdict != final.verdict:
            second += f" when {leaders[ahead.verdict]}"
    return [f"{first} Before balancing, {second}."]


def _loss_by_market(
    name: str, ahead: pd.Series, balancing: pd.Series, final: pd.Series, currency: str
) -> str:
    """Say what an arrangement loses day-ahead, what balancing does to that, and what is left."""

    def worded(row: pd.Series, higher: str, lower: str, unranked: str) -> str:
        if row.verdict not in RANKED:
            return f"{unranked} ({money(row.difference, currency, '+')}, {row.verdict})"
        return (higher if row.verdict == "higher" else lower).format(
            money(abs(row.difference), currency)
        )

    subject = f"Against {COMMON_MARKET}, the system under {name}"
    verdicts = {ahead.verdict, balancing.verdict, final.verdict}
    if verdicts.isdisjoint(RANKED):
        return (
            f"{subject} shows no clear loss or gain: "
            f"{money(ahead.difference, currency, '+')} day-ahead, "
            f"{money(balancing.difference, currency, '+')} in balancing and "
            f"{money(final.difference, currency, '+')} in all, each "
            f"{' or '.join(sorted(verdicts)).replace(DEPENDS, 'depending on the equilibrium')}."
        )
    first = worded(
        ahead, "loses {} day-ahead", "gains {} day-ahead", "shows no clear difference day-ahead"
    )
    second = worded(
        balancing,
        "adds {} to that" if ahead.verdict == "higher" else "loses {}",
        "recovers {}" if ahead.verdict == "higher" else "gains {}",
        "makes no clear change",
    )
    third = worded(final, "a loss of {}", "a gain of {}", "no clear difference")
    sentences = f"{subject} {first}. Balancing {second}, which leaves {third}."
    if final.verdict == "lower":
        sentences += (
            f" The plan of {COMMON_MARKET} is the cheapest only for the forecast, and another can "
            "suit what then happens better."
        )
    return sentences


def _winners(comparison: Comparison) -> list[str]:
    """Say which operators clearly gain or pay under each arrangement."""
    reference = reference_of(comparison)
    proof = comparison.runs[reference].totals.proof if reference in comparison.runs else None
    turnovers = {name: own.turnover for name, own in proof.operators.items()} if proof else {}
    changes = operator_changes(comparison)
    currency = comparison.currency
    clauses = []
    for name, rows in changes[changes.verdict.isin(RANKED)].groupby("arrangement", sort=False):
        dsos = rows[rows.operator != TSO]
        # A DSO's change is large or small beside its own turnover.
        weights = dsos.difference.abs() / [max(1.0, turnovers.get(n, 1.0)) for n in dsos.operator]
        dsos = dsos.loc[weights.sort_values(ascending=False, kind="stable").index]
        named = len(dsos) if len(dsos) <= _MAX_NAMED + 1 else _MAX_NAMED
        parts = [
            f"{'saves' if row.difference < 0 else 'costs'} {_named(row.operator)} "
            f"{money(abs(row.difference), currency)}"
            for row in pd.concat([rows[rows.operator == TSO], dsos[:named]]).itertuples()
        ]
        for verdict, rest in dsos[named:].groupby("verdict"):
            parts.append(
                f"{'saves' if verdict == 'lower' else 'costs'} {counted(len(rest), 'more DSO')} "
                f"{money(abs(rest.difference.sum()), currency)} in all"
            )
        clauses.append(f"{name} {listed(parts)}")
    return [f"Against {reference}, {'; '.join(clauses)}."] if clauses else []


def _equilibria(comparison: Comparison) -> list[str]:
    """Give each day-ahead cost's range under each arrangement that has several equilibria."""
    table = comparison.table
    reference = reference_of(comparison)
    rows = comparison.differences
    currency = comparison.currency
    sentences = []
    for name, own in table[table.rounds_with_several_equilibria > 0].iterrows():
        other = reference if name != reference else table.index.drop(name)[0]
        verdicts = rows[(rows.arrangement == name) & (rows.against == other)]
        verdicts = verdicts.set_index("measure").verdict
        alike: dict[str, list[str]] = {}
        for measure, verdict in verdicts.items():
            planned = day_ahead_column(measure)
            if planned is None:
                continue
            reach = span(own.get(f"least_{planned}", 0), own.get(f"most_{planned}", 0))
            if not reach:
                continue
            words = (
                f"{money(own[planned], currency)}, in a range from "
                f"{in_currency(reach, currency)}, against "
                f"{money(table[planned][other], currency)} under {other}"
            )
            if verdict == DEPENDS:
                words += f", so the difference {DEPENDS}"
            elif verdict in RANKED:
                words += f", and the whole run's cost is {verdict} at every equilibrium found"
            payer = "the system" if measure == "social_cost" else _named(measure.partition(":")[2])
            alike.setdefault(words, []).append(payer)
        clauses = [
            f"{listed(payers)} {'each pay' if len(payers) > 1 else 'pays'} {words}"
            for words, payers in alike.items()
        ]
        if clauses:
            sentences.append(
                f"Under {name}, several equilibria were found. Day-ahead, {'; '.join(clauses)}."
            )
    return sentences


def _named(operator: str) -> str:
    return "the TSO" if operator == TSO else operator


def _whose(operators: list[str]) -> str:
    """Name these operators, or count them if they are many."""
    if len(operators) > _MAX_NAMED:
        return counted(len(operators), "operator")
    return listed([_named(operator) for operator in operators])


def _predicate(verdict: str) -> str:
    """Turn a verdict into what follows the subject of a sentence."""
    return verdict if verdict == DEPENDS else f"is {verdict}"


def _price_cap(table: pd.DataFrame) -> list[str]:
    return [
        f"Under {name}, the TSO charges the price cap in {percent(share, 0)} of its day-ahead "
        f"trades" + (", so the cap decides much of this result." if share >= 0.25 else ".")
        for name, share in table.share_at_price_cap.dropna().items()
        if share > 0
    ]
