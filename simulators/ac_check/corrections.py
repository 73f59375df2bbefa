"""Turns AC violations into security cuts for the TSO, and tightened limits for a DSO."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from market.data.base import NEGLIGIBLE_MW
from market.models.feeder_limits import feeder_limits
from market.rounds import Feeder, LimitTightening, SecurityCut, TsoRound
from scenarios.system import TsoSystem
from simulators.ac_check.violations import tap_limits
from simulators.ac_check.voltage_support import voltage_support
from simulators.powerflow import AreaFlow
from simulators.powerflow.admittance import Phasors
from simulators.powerflow.sensitivities import transmission_sensitivities
from simulators.signals import Check, LimitViolation

_NEGLIGIBLE_SLOPE = 1e-7


class Tangent(SecurityCut):
    """A cut as the AC power flow gives it, which holds under any load and losses.

    Its left side is in the net MW before losses, and in the Mvar that the TSO's own load injects.
    """

    per_mvar: list[float]

    def restated(self, t: int, load_mva: Phasors, loss_mw: np.ndarray) -> SecurityCut:
        """Return the cut for a market's period `t`, with this load and these losses by bus."""
        per_shed_mw = _mvar_per_mw(load_mva) * self.per_mvar
        return SecurityCut(
            name=self.name,
            period=t,
            per_mw=self.per_mw,
            most=self.most - float(self.per_mw @ loss_mw - self.per_mvar @ load_mva.imag),
            may_shed=self.may_shed,
            per_shed_mw={n: weight for n, weight in enumerate(per_shed_mw.tolist()) if weight},
            per_running_unit=self.per_running_unit,
        )


def security_cuts(
    system: TsoSystem, tso: TsoRound, check: Check, load_mva: Phasors, shed_mw: np.ndarray
) -> Iterator[Tangent]:
    """Yield a cut for each of the check's violations: the limit's tangent at the AC solution.

    `load_mva` is the TSO's own load and `shed_mw` what the pass shed of it, by bus and period.
    A voltage cut is scaled so that its largest coefficient has a magnitude of 1. It leaves the
    load's Mvar out, since no load is shed for a voltage. A round with a given commitment, as in
    balancing, also gets each unit's voltage support, for re-planning. A day-ahead commitment moves
    too far between passes for such an estimate.
    """
    load_mvar = load_mva.imag - shed_mw * _mvar_per_mw(load_mva)
    for t, flow in enumerate(check.flows):
        violations = [violation for violation in check.strains if violation.period == t]
        if flow is None or not violations:
            continue
        network = tso.network_in(t)
        per_branch, per_bus = transmission_sensitivities(network, flow)
        per_branch_mvar, _ = transmission_sensitivities(network, flow, reactive=True)
        running = [on[t] for on in tso.commitment or []]
        on_branch, on_bus = voltage_support(system, running, network, flow)
        for violation in violations:
            if violation.kind == "overload":
                rating_mva = network.branches[violation.index].rating_mva or 0
                per_mw = per_branch[violation.index]
                per_mvar = _without_noise(per_branch_mvar[violation.index])
                support = on_branch[violation.index]
                excess = violation.excess * rating_mva
            else:
                vm_pu = flow.vm_pu[violation.index] or 0
                too_high = vm_pu > network.buses[violation.index].max_vm_pu
                scale = max(np.abs(per_bus[violation.index]).max(), 1e-9)
                per_mw = (1 if too_high else -1) * per_bus[violation.index] / scale
                per_mvar = np.zeros(len(per_mw))
                support = (1 if too_high else -1) * on_bus[violation.index] / scale
                excess = violation.excess / scale
            support = _without_noise(support)
            at_solution = per_mw @ flow.p_mw - per_mvar @ load_mvar[:, t] + support @ running
            yield Tangent(
                name=violation.name,
                period=t,
                per_mw=_without_noise(per_mw).tolist(),
                per_mvar=per_mvar.tolist(),
                most=float(at_solution - excess),
                may_shed=violation.kind == "overload",
                per_running_unit={g: mw for g, mw in enumerate(support.tolist()) if mw},
            )


def _without_noise(slopes: np.ndarray) -> np.ndarray:
    return np.where(np.abs(slopes) > _NEGLIGIBLE_SLOPE, slopes, 0)


def _mvar_per_mw(load_mva: Phasors) -> np.ndarray:
    """Return the Mvar that go with each MW of a load that is shed. A negative load is not."""
    sheddable_mw = np.where(load_mva.real > NEGLIGIBLE_MW, load_mva.real, np.inf)
    return np.asarray(load_mva.imag / sheddable_mw)


def limit_tightenings(
    feeder_in: Callable[[int], Feeder],
    violations: list[LimitViolation],
    drawn_mva: Phasors,
    flows: Sequence[AreaFlow | None],
) -> Iterator[LimitTightening]:
    """Yield how far each violated limit's linear form must be tightened to hold in AC.

    That is the slack of its tightest row at `drawn_mva` (by bus and period), plus the AC excess in
    that row's unit. A limit that has no row, or needs no tightening, yields nothing. `flows` are
    the AC solutions by period, which tell whether a tap changer is at the end of its range.
    """
    for violation in violations:
        feeder = feeder_in(violation.period)
        limits = feeder_limits(feeder)
        at_tap_end = len(limits.rows_of(violation.name, at_tap_end=True)) > 0 and bool(
            tap_limits(feeder.network, flows[violation.period])
        )
        rows = limits.rows_of(violation.name, at_tap_end)
        if not len(rows):
            continue
        drawn_mw = drawn_mva[:, violation.period].real
        drawn_mvar = drawn_mva[:, violation.period].imag
        slack = (
            limits.rhs[rows] - limits.per_mw[rows] @ drawn_mw - limits.per_mvar[rows] @ drawn_mvar
        )
        amount = slack.min() + violation.excess * limits.per_violation[rows[slack.argmin()]]
        if amount > 0:
            yield LimitTightening(
                name=violation.name, period=violation.period, amount=amount, at_tap_end=at_tap_end
            )
