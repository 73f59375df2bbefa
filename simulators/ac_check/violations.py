"""Judges each pass of a round by its AC power flow, and decides whether to clear again."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, product

from market.data.limit_names import rating_name, voltage_name
from market.data.network import Network
from market.data.results import MarketEvent
from scenarios.system import TSO
from simulators.powerflow import AreaFlow
from simulators.signals import Check, Gate, Injections, LimitViolation, Pass

VOLTAGE_TOLERANCE_PU = 2e-4
_TOLERANCES = {"overload": 1e-3, "voltage_violation": VOLTAGE_TOLERANCE_PU}
"""The excess that still counts as feasible: a share of the rating, and a voltage in pu."""
_TAP_DEADBAND_PU = 1e-3
_MAX_PREVIEWS = 3
_PREVIEW_AGAIN_PU = 0.004
"""A larger voltage excess depends on the commitment, so its correction is previewed again."""
_KEPT_IN_HAND = 2
"""The corrections that must remain after one is loosened, since its limit may then be overshot."""
_MAX_OVERDRIVE = 2.5
_AIM_INSIDE_PU = 1e-3
"""A voltage that one cut has not cured is aimed this far inside its band."""
_NEAR_BAND_PU = 0.02
_NEAR_RATING = 0.1
"""Branches within this share of their rating get cuts too, lest a correction overload them."""

Flows = Mapping[str, AreaFlow]


def max_passes(correction_limit: int) -> int:
    """Return the most passes of a round. Each correction may take a second pass to be dropped."""
    return 2 * correction_limit + 2


class CorrectionLoop:
    """The passes of one round: clear, check in AC, correct, and clear again.

    Attributes:
        passes: The summary of each pass so far.
        violations: The limits that the latest pass violates, as events by operator. A
            transmission voltage for which no cure is left to try has a second event.
    """

    def __init__(self, gate: Gate, networks: Mapping[str, Network], correction_limit: int) -> None:
        self._gate = gate
        self._networks = networks
        self._corrections_left = correction_limit
        self._max_passes = max_passes(correction_limit)
        self._dropped: dict[str, set[tuple[str, int]]] = {name: set() for name in networks}
        """By operator: the limits that its market could not meet, each with the period."""
        self._eased: set[tuple[str, str]] = set()
        self._corrected: set[tuple[str, str]] = set()
        self._asked: dict[tuple[str, int], tuple[float, float]] = {}
        """By transmission voltage and period: its excess at its last cut, and what that asked."""
        self.passes: list[Pass] = []

    def judge(
        self, flows: Sequence[Flows | None], injections: Mapping[str, Injections]
    ) -> dict[str, Check]:
        """Record a pass, and tell each operator whether to clear again and what to correct.

        `flows` are by period, and `None` where the power flow diverged.
        """
        periods = range(len(flows))
        areas = {name: [f[name] if f else None for f in flows] for name in self._networks}
        violations = {name: self._violations_of(name, areas[name]) for name in self._networks}
        eased = {name: self._ease(name, injections[name], areas[name]) for name in areas}
        for name, own in injections.items():
            unmet = set(own.unmet) - {limit.name for limit in eased[name]}
            placed = {(limit, t) for limit, t in own.unmet_in if limit in unmet}
            unplaced = unmet - {limit for limit, _ in placed}
            self._dropped[name] |= placed | set(product(unplaced, periods))
        correctable = {
            name: [violation for violation in own if self._is_correctable(name, violation, areas)]
            for name, own in violations.items()
        }
        pending = list(chain.from_iterable(correctable.values())) if self._corrections_left else []
        preview = any(own.preview for own in injections.values())
        if self._gate.market == "day_ahead":
            # Balancing corrects what the plan still misses, and is cheaper to repeat.
            correct = preview and self._corrections_left > 0
        else:
            correct = any(map(exceeds_tolerance, pending))
        voltage_far_out = any(
            violation.kind != "overload" and violation.excess > _PREVIEW_AGAIN_PU
            for violation in pending
        )
        previews_again = preview and voltage_far_out and len(self.passes) + 1 < _MAX_PREVIEWS
        again = preview or correct or any(own.unmet for own in injections.values())
        if correct:
            self._corrections_left -= 1
            self._corrected |= {(name, v.name) for name, own in correctable.items() for v in own}
        elif not again and self._corrections_left > _KEPT_IN_HAND:
            eased = {n: self._overcorrected(n, injections[n].shed_for, areas[n]) for n in areas}
            again = any(eased.values())
            self._corrections_left -= again
            self._corrected -= {(name, v.name) for name, own in eased.items() for v in own}
        self._record(flows, injections, violations, preview)
        self.violations[TSO] += [
            _as_event(violation).replace(kind="no_voltage_cure")
            for violation in violations[TSO]
            if violation.kind == "voltage_violation"
            and exceeds_tolerance(violation)
            and violation not in correctable[TSO]
        ]
        dropped = {name: {limit for limit, _ in own} for name, own in self._dropped.items()}
        return {
            name: Check(
                gate=self._gate,
                again=again and len(self.passes) < self._max_passes,
                preview=previews_again,
                flows=areas[name],
                strains=eased[name] + (self._first(name, correctable[name]) if correct else []),
                withdrawn=sorted(dropped[name] | {limit.name for limit in eased[name]}),
                upheld=sorted(set(product(dropped[name], periods)) - self._dropped[name]),
            )
            for name in self._networks
        }

    def _first(self, operator: str, violations: list[LimitViolation]) -> list[LimitViolation]:
        """Leave out transmission voltages that are out on the other side than a period's worst.

        Voltage control has traded them against that one, and takes that back once it is cured.
        """
        if operator != TSO:
            return violations
        buses = self._networks[TSO].buses
        voltages = sorted((v for v in violations if v.kind != "overload"), key=lambda v: v.excess)
        sides = [(v.period, v.amount > buses[v.index].max_vm_pu) for v in voltages]
        worst = dict(sides)
        later = [v for v, (t, side) in zip(voltages, sides, strict=True) if side != worst[t]]
        return [self._aimed(violation) for violation in violations if violation not in later]

    def _aimed(self, violation: LimitViolation) -> LimitViolation:
        """Ask for more where the last cut on a voltage brought less than its tangent promised.

        Voltage control gives part of a gain back if other buses are at the other end of the band.
        """
        if violation.kind == "overload":
            return violation
        key = violation.name, violation.period
        asked_pu = violation.excess
        if key in self._asked:
            before_pu, last_asked_pu = self._asked[key]
            gained_pu = max(before_pu - violation.excess, last_asked_pu / _MAX_OVERDRIVE)
            asked_pu = asked_pu * max(1.0, last_asked_pu / gained_pu) + _AIM_INSIDE_PU
        self._asked[key] = violation.excess, asked_pu
        return violation.replace(excess=asked_pu)

    def _ease(
        self, operator: str, own: Injections, flows: Sequence[AreaFlow | None]
    ) -> list[LimitViolation]:
        """Restate, with a little room, each unmet correction whose limit holds in AC all the same.

        To drop it would undo the redispatch that keeps the limit. Each is eased once in a round.
        A transmission voltage is not, if it may be shed load that keeps it.
        """
        spares_voltage = operator == TSO and bool(own.shed_for)
        eased = [
            limit.replace(excess=(max(0.0, limit.excess) - _TOLERANCES[limit.kind]) / 2)
            for limit in self._limits_named(operator, own.unmet, flows)
            if (operator, limit.name) not in self._eased and not exceeds_tolerance(limit)
            if limit.kind == "overload" or not spares_voltage
        ]
        self._eased |= {(operator, limit.name) for limit in eased}
        return eased

    def _overcorrected(
        self, operator: str, shed_for: Sequence[str], flows: Sequence[AreaFlow | None]
    ) -> list[LimitViolation]:
        """List the corrected limits for which load was shed, though they have room left in AC."""
        return [
            limit
            for limit in self._limits_named(operator, shed_for, flows)
            if (operator, limit.name) in self._corrected and limit.excess < -_TOLERANCES[limit.kind]
        ]

    def _limits_named(
        self, operator: str, names: Sequence[str], flows: Sequence[AreaFlow | None]
    ) -> list[LimitViolation]:
        """Return these limits as they stand in a balancing round, if they are nearly reached."""
        if self._gate.market != "balancing" or not names:
            return []
        near = violations_in(self._networks[operator], flows[0], 0, near_pu=_NEAR_BAND_PU)
        return [limit for limit in near if limit.name in names]

    def _violations_of(
        self, operator: str, flows: Sequence[AreaFlow | None]
    ) -> list[LimitViolation]:
        violations: list[LimitViolation] = []
        for t, flow in enumerate(flows):
            violations += violations_in(self._networks[operator], flow, t)
        return violations

    def _record(
        self,
        flows: Sequence[Flows | None],
        injections: Mapping[str, Injections],
        violations: Mapping[str, list[LimitViolation]],
        preview: bool,
    ) -> None:
        self.violations = {
            name: [_as_event(violation) for violation in own if exceeds_tolerance(violation)]
            for name, own in violations.items()
        }
        worst: dict[str, float] = dict.fromkeys(_TOLERANCES, 0)
        for violation in chain.from_iterable(violations.values()):
            worst[violation.kind] = max(worst[violation.kind], violation.excess)
        self.passes.append(
            Pass(
                preview=preview,
                social_cost=sum(injections[name].resource_cost for name in self._networks),
                overload_percent=100 * worst["overload"],
                voltage_excess_pu=worst["voltage_violation"],
                diverged_periods=sum(flow is None for flow in flows),
            )
        )

    def _is_correctable(
        self,
        operator: str,
        violation: LimitViolation,
        areas: Mapping[str, Sequence[AreaFlow | None]],
    ) -> bool:
        """Say whether the operator's market can still act on a violation.

        It cannot if the limit was dropped, or was eased and still holds, or if a generator or the
        level above holds that voltage. Nor need it act on a transmission voltage that is within the
        tolerance, where voltage control leaves it.
        """
        if (violation.name, violation.period) in self._dropped[operator]:
            return False
        is_controlled = operator == TSO and violation.kind == "voltage_violation"
        is_eased = (operator, violation.name) in self._eased
        if (is_controlled or is_eased) and not exceeds_tolerance(violation):
            return False
        flow = areas[operator][violation.period]
        assert flow is not None
        regulated_buses = flow.held or [self._networks[operator].root, *flow.islands]
        return violation.kind == "overload" or violation.index not in regulated_buses


def exceeds_tolerance(violation: LimitViolation) -> bool:
    """Say whether a limit is exceeded by enough to count as violated."""
    return violation.excess > _TOLERANCES[violation.kind]


def violations_in(
    network: Network, flow: AreaFlow | None, t: int, near_pu: float = 0.0
) -> Iterator[LimitViolation]:
    """Yield each voltage beyond or within `near_pu` of its limits, and each branch near its rating.

    `t` is the period that they are marked with. A power flow that diverged yields nothing.
    """
    if flow is None:
        return
    for n, (bus, vm) in enumerate(zip(network.buses, flow.vm_pu, strict=True)):
        if vm is not None and (excess := max(bus.min_vm_pu - vm, vm - bus.max_vm_pu)) > -near_pu:
            name = voltage_name(bus)
            yield LimitViolation(
                period=t, kind="voltage_violation", index=n, name=name, excess=excess, amount=vm
            )
    for k, percent in enumerate(flow.loading_percent):
        if percent is not None and (excess := percent / 100 - 1) > -_NEAR_RATING:
            name = rating_name(network.branches[k])
            yield LimitViolation(
                period=t, kind="overload", index=k, name=name, excess=excess, amount=percent
            )


def tap_limits(network: Network, flow: AreaFlow | None) -> list[MarketEvent]:
    """Report a tap changer that is at the end of its range, and does not hold its voltage."""
    tap = network.tap_changer
    if tap is None or flow is None or any(tap.bus in buses for buses in flow.islands.values()):
        return []
    vm_pu = flow.vm_pu[tap.bus]
    if vm_pu is None or abs(vm_pu - tap.vm_pu) < _TAP_DEADBAND_PU:
        return []
    subject = f"bus {network.buses[tap.bus].name}"
    return [MarketEvent(period=0, kind="tap_limit", subject=subject, amount=vm_pu)]


def _as_event(violation: LimitViolation) -> MarketEvent:
    return MarketEvent(
        period=violation.period,
        kind=violation.kind,
        subject=violation.name,
        amount=violation.amount,
    )
