"""A run's totals, and the warnings that go with them."""

from collections.abc import Callable, Mapping

import pandas as pd
from pydantic import BaseModel, ConfigDict

from market.arrangements.registry import tso_led_markets
from market.data.base import NEGLIGIBLE_MW
from market.data.network import Network
from scenarios.system import TSO
from tso_dso_cosim.results.event_warnings import event_warnings
from tso_dso_cosim.results.joints import JointTotals, joint_totals, joint_warnings
from tso_dso_cosim.results.proof import Proof, commitment_digest, proof_of, unproven_money
from tso_dso_cosim.results.round_warnings import equilibrium_warnings, status_warnings
from tso_dso_cosim.results.stretches import Split, Stretch


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class OperatorTotals(_Part):
    """One operator's money over a whole run, in the scenario's currency.

    Attributes:
        resource_cost: The cost of its own resources, less the benefit of its flexible loads.
        payments: What it paid to other operators, net; negative if it received more.
        total_cost: The sum of the two.
    """

    resource_cost: float
    payments: float
    total_cost: float


class Totals(_Part):
    """The costs, energies and certificates of a complete run, over all of its days.

    Money is in the scenario's currency. Gaps and regrets are shares of their round's generation
    cost.

    Attributes:
        social_cost: The sum of all operators' resource costs, after balancing. Payments between
            them cancel.
        day_ahead_social_cost: The social cost as it was planned day-ahead.
        operators: The `resource_cost`, `payments` and `total_cost` of each operator, under `"tso"`
            or the DSO's name.
        shed_mwh: Load shed in balancing, which is what really happened. It includes load that was
            cut off from the grid.
        curtailed_wind_mwh: Wind energy that was available and not taken.
        curtailed_mwh: Energy of wind, PV and static generators that was available and not taken.
        losses_mwh: Losses of all grids, in the balancing periods that have an AC solution.
        transfers: What all DSOs paid the TSO, net.
        generator_reserve_mwh: Reserve that the TSO's generators held day-ahead, up plus down, in MW
            times hours.
        dso_reserve_mwh: Reserve that the DSOs sold day-ahead, up plus down, in MW times hours.
        reserve_shortfall_mwh: Reserve that was required and not held, in MW times hours.
        generator_activation_mwh: How far the TSO's generators moved from their day-ahead plan, up
            plus down.
        dso_activation_mwh: What the DSOs traded in balancing, up plus down.
        called_reserve_mwh: Energy that the TSO called from the DSOs' reserve, up plus down.
        violation_periods: The number of balancing periods whose last AC power flow has an overload
            or a voltage beyond its limits.
        price_markup: The buyer's marginal value less the seller's marginal cost, per MWh traded
            day-ahead. It is 0 in a competitive market, and `None` if nothing was traded.
        corrected_rounds: The number of balancing rounds that were cleared again after the AC power
            flow.
        correction_cost: The social cost of those rounds' last passes, less that of their first.
        share_at_price_cap: The share of day-ahead trades that were made at the price cap, by count.
            `None` unless the TSO leads day-ahead and there were trades.
        share_at_price_floor: The share of those trades that were made at the price floor.
        rounds: The number of market rounds by status, such as `"optimal"`.
        worst_gap: The most by which a leader's cost lay above its proven bound, in any round.
        worst_regret: The most that a follower could have gained by answering differently.
        worst_leader_regret: The most that one of several leaders could have gained by moving alone.
        unproven_cost: Each round's largest gap or regret in money, with the commitment's gap,
            summed over the rounds.
        periods_with: The number of periods, of either market, that had each kind of event.
        warnings: A sentence for each status other than `"optimal"`, for each kind of trouble in
            each market, such as shed load, and for several equilibria.
        worst_commitment_gap: The most that the TSO could have gained by committing other units.
            Like the fields below, it is `None` in a run that is older than the field.
        unproven_commitment_cost: That gain in money, summed over the rounds. It is part of
            `unproven_cost`.
        worst_dso_gap: The largest gap or regret of a DSO, as a share of its own turnover.
        rounds_with_several_equilibria: The number of rounds in which more than one was found.
        proof: What comparisons rest on: in `operators` each one's `unproven_cost` and its ranges
            over the equilibria, the social cost's ranges, and each day's commitment with its gap.
        voltage_control_periods: The number of balancing periods in which voltage control moved a
            setpoint, a tap or a shunt.
        joints: For a run that was joined from several stretches: the `count` of joints, at how many
            the states are `differing`, the energy in `appeared_mwh` and `vanished_mwh`, the
            `switched_units`, and `worst_hours_in_state`, `worst_output_mw` and `worst_planned_mw`.
    """

    social_cost: float
    day_ahead_social_cost: float
    operators: dict[str, OperatorTotals]
    shed_mwh: float
    curtailed_wind_mwh: float
    curtailed_mwh: float
    losses_mwh: float
    transfers: float
    generator_reserve_mwh: float
    dso_reserve_mwh: float
    reserve_shortfall_mwh: float
    generator_activation_mwh: float
    dso_activation_mwh: float
    called_reserve_mwh: float
    violation_periods: int
    price_markup: float | None
    corrected_rounds: int
    correction_cost: float
    share_at_price_cap: float | None
    share_at_price_floor: float | None
    rounds: dict[str, int]
    worst_gap: float
    worst_regret: float
    worst_leader_regret: float
    unproven_cost: float
    periods_with: dict[str, int]
    warnings: list[str]
    worst_commitment_gap: float | None = None
    unproven_commitment_cost: float | None = None
    worst_dso_gap: float | None = None
    rounds_with_several_equilibria: int | None = None
    proof: Proof | None = None
    voltage_control_periods: int | None = None
    joints: JointTotals | None = None


class Summary(_Part):
    """What a run's `summary.json` holds: its inputs, its state and its totals.

    Attributes:
        result_format_version: The version of the stored format.
        scenario: The scenario's name.
        arrangement: The arrangement's name.
        days: The number of market days that were asked for.
        seed: The seed of the wind errors and random outages.
        versions: The versions of Python, this program and its main libraries, by name.
        input_sha256: The SHA-256 hash of each scenario, grid and series file, by its path.
        notes: What was assumed about the scenario's files, or left out of them.
        filled_gaps: How many periods of a series file were missing within the run, by the scenario
            key that names the file.
        timezone: The scenario's time zone. The tables are in UTC.
        currency: The scenario's `currency`, which is empty if it names none.
        fingerprint: A hash of all inputs that decide the numbers, and of the currency. A run is
            resumed only if its fingerprint is unchanged.
        outside_code: A hash of each own DSO and plug-in arrangement, by its description. It is
            `None` where a change cannot be seen, as in a served simulator.
        split: The `stretch_days` and `warm_up_days` of a run in stretches, or else `None`.
        stretch: `None`, except in the folder of a stretch that is yet to be joined.
        complete: Whether the run finished.
        error: What stopped an incomplete run, if it had time to record that.
        totals: The totals of the whole run, or `None` until it is complete.
    """

    result_format_version: int
    scenario: str
    arrangement: str
    days: int
    seed: int
    versions: dict[str, str]
    input_sha256: dict[str, str]
    notes: list[str]
    filled_gaps: dict[str, int] = {}
    timezone: str = "UTC"
    currency: str = ""
    fingerprint: str = ""
    outside_code: dict[str, str | None] = {}
    split: Split | None = None
    stretch: Stretch | None = None
    complete: bool = False
    error: str | None = None
    totals: Totals | None = None

    @property
    def stretches(self) -> list[Stretch]:
        """The stretches into which the run is split. A run in one piece has none."""
        return self.split.stretches(self.days) if self.split else []


def compute_totals(
    table: Callable[..., pd.DataFrame],
    days: int,
    arrangement: str,
    networks: Mapping[str, Network] | None = None,
    currency: str = "",
) -> Totals:
    """Sum up a complete run, whose tables are read through `table`, which is its `Run.table`.

    With each operator's grid in `networks`, the warnings name the limits behind the events.
    """
    rounds, exchange, events = map(table, ("rounds", "exchange", "events"))
    settlement = table("settlement")
    money = settlement.groupby("operator", sort=False)[list(OperatorTotals.model_fields)].sum()
    trades = exchange[(exchange.market == "day_ahead") & (exchange.traded_mw.abs() > NEGLIGIBLE_MW)]
    tso_sets_prices = "day_ahead" in tso_led_markets(arrangement) and len(trades) > 0
    periods_with = events.drop_duplicates(["kind", "market", "time"]).kind.value_counts()
    passes = table("passes").query("market == 'balancing'")
    repeated = passes[passes.duplicated("time", keep=False)].groupby("time").social_cost
    period_h = rounds[rounds.market == "day_ahead"].minutes.iloc[0] / 60
    violations = events[events.kind.isin(["overload", "voltage_violation"])]
    moves = events[events.kind.isin(["setpoint_moved", "tap_moved", "shunt_switched"])]
    markups = (trades.marginal_value - trades.nodal_price) * trades.traded_mw
    certificates = table("certificates")
    joints = table("joints")
    energies = []
    commitments = []
    # A day at a time, since a year of dispatch would take more memory than the run.
    for day in range(days):
        dispatch = table("dispatch", day)
        energies.append(_energies(dispatch, table("exchange", day)))
        commitments.append(commitment_digest(dispatch))
    proof = proof_of(rounds, certificates, settlement, commitments)
    return Totals(
        **pd.DataFrame(energies).sum(),
        reserve_shortfall_mwh=period_h * events[events.kind == "reserve_shortfall"].amount.sum(),
        transfers=0.0 - money.payments[TSO],
        violation_periods=violations.time.nunique(),
        voltage_control_periods=moves[moves.market == "balancing"].time.nunique(),
        price_markup=markups.sum() / trades.traded_mw.abs().sum() if len(trades) else None,
        unproven_cost=unproven_money(rounds).sum(),
        social_cost=money.resource_cost.sum(),
        day_ahead_social_cost=rounds[rounds.market == "day_ahead"].social_cost.sum(),
        operators=money.to_dict("index"),
        curtailed_wind_mwh=_energy_mwh(table("wind"), "curtailed_mw"),
        corrected_rounds=repeated.ngroups,
        correction_cost=(repeated.last() - repeated.first()).sum(),
        share_at_price_cap=(trades.price_bound == "cap").mean() if tso_sets_prices else None,
        share_at_price_floor=(trades.price_bound == "floor").mean() if tso_sets_prices else None,
        rounds=rounds.status.value_counts().sort_index().to_dict(),
        worst_gap=rounds.gap.max(),
        worst_regret=rounds.regret.max(),
        worst_leader_regret=rounds.leader_regret.max(),
        periods_with=periods_with.drop("gate_closure").sort_index().to_dict(),
        warnings=[
            *status_warnings(rounds, certificates, currency),
            *event_warnings(events, networks or {}),
            *equilibrium_warnings(rounds, proof, currency),
            *joint_warnings(joints),
        ],
        **(_certified(rounds) if proof else {}),
        proof=proof,
        joints=joint_totals(joints) if len(joints) else None,
    )


def _certified(rounds: pd.DataFrame) -> dict[str, float]:
    """Return the totals that a run has only if it has the operators' certificates."""
    commitment_gaps = rounds.commitment_gap * rounds.generation_cost.clip(lower=1)
    return {
        "worst_commitment_gap": rounds.commitment_gap.max(),
        "unproven_commitment_cost": commitment_gaps.sum(),
        "worst_dso_gap": rounds.dso_gap.max(),
        "rounds_with_several_equilibria": (rounds.equilibria > 1).sum(),
    }


def _energies(dispatch: pd.DataFrame, exchange: pd.DataFrame) -> dict[str, float]:
    """Return one day's part of the totals in MWh, by the name of the field in `Totals`."""
    units = dispatch[(dispatch.operator == TSO) & (dispatch.kind == "generator")]
    planned, real = (units[units.market == market] for market in ("day_ahead", "balancing"))
    sold, traded = (exchange[exchange.market == market] for market in ("day_ahead", "balancing"))
    both = pd.merge_asof(real, planned[["time", "resource", "p_mw"]], "time", by="resource")
    delivered = dispatch[dispatch.market == "balancing"]
    # Only a period with an AC solution has an imbalance row, and true losses.
    solved = delivered[delivered.time.isin(delivered.time[delivered.kind == "imbalance"])]

    def reserve_mwh(rows: pd.DataFrame) -> float:
        return _energy_mwh(rows, "reserve_up_mw") + _energy_mwh(rows, "reserve_down_mw")

    return {
        "generator_reserve_mwh": reserve_mwh(planned),
        "dso_reserve_mwh": reserve_mwh(sold),
        "shed_mwh": _energy_mwh(delivered[delivered.kind == "shed_load"], "p_mw"),
        "curtailed_mwh": _energy_mwh(
            delivered.assign(mw=delivered.available_mw - delivered.p_mw), "mw"
        ),
        "losses_mwh": 0.0 - _energy_mwh(solved[solved.kind == "losses"], "p_mw"),
        "generator_activation_mwh": _energy_mwh(
            both.assign(mw=(both.p_mw_x - both.p_mw_y).abs()), "mw"
        ),
        "dso_activation_mwh": _energy_mwh(traded.assign(mw=traded.traded_mw.abs()), "mw"),
        "called_reserve_mwh": _energy_mwh(traded.assign(mw=traded.called_mw.abs()), "mw"),
    }


def _energy_mwh(rows: pd.DataFrame, column: str) -> float:
    return float((rows[column] * rows.minutes).sum() / 60)
