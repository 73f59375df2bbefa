"""Turns AC violations into security cuts for the TSO, and tightened limits for a DSO."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from market.data.base import NEGLIGIBLE_MW
from market.data.results import Schedule
from market.data.voltage_controls import VoltageControls
from market.models.feeder_limits import feeder_limits
from market.rounds import Feeder, LimitTightening, SecurityCut, TsoRound
from scenarios.system import TsoSystem
from simulators.ac_check.violations import tap_limits
from simulators.ac_check.voltage_support import VoltageSupport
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

    def restated(self, t: int, load_mva: Phasors, loss_mw: np.ndarray, share: float) -> SecurityCut:
        """Return the cut for a market's period `t`, with this load and these losses by bus.

        Both sides are multiplied by `share`, and so is the penalty for missing it.
        """
        per_shed_mw = share * _mvar_per_mw(load_mva) * self.per_mvar
        most = self.most - float(self.per_mw @ loss_mw - self.per_mvar @ load_mva.imag)
        return SecurityCut(
            name=self.name,
            period=t,
            per_mw=[share * weight for weight in self.per_mw],
            most=share * most,
            may_shed=self.may_shed,
            per_shed_mw={n: weight for n, weight in enumerate(per_shed_mw.tolist()) if weight},
            per_running_unit={g: share * mw for g, mw in self.per_running_unit.items()},
        )


def for_market(
    cuts: Sequence[Tangent], load_mva: Phasors, loss_mw: np.ndarray
) -> Iterator[SecurityCut]:
    """Restate cuts under this load and these losses, by bus and period.

    A period's voltage cuts share one penalty. Together they would otherwise outbid lost load.
    """
    voltage_cuts = Counter(cut.period for cut in cuts if not cut.may_shed)
    for cut in cuts:
        t = cut.period
        share = 1 if cut.may_shed else 1 / voltage_cuts[t]
        yield cut.restated(t, load_mva[:, t], loss_mw[:, t], share)


def voltage_cuts_in_the_way(
    cuts: Sequence[SecurityCut], schedule: Schedule
) -> set[tuple[str, int]]:
    """Give all voltage cuts of each period in which one binds beside shed load or a surplus.

    Where power is scarce, even a small penalty tips the market into shedding.
    """
    events = schedule.incidents
    unbalanced = {event.period for event in events if event.kind in ("shed_load", "surplus")}
    binding = {(e.subject, e.period) for e in events if e.kind == "limit_binds"}
    on_voltage = [cut for cut in cuts if not cut.may_shed and cut.period in unbalanced]
    periods = {cut.period for cut in on_voltage if (cut.name, cut.period) in binding}
    return {(cut.name, cut.period) for cut in on_voltage if cut.period in periods}


def security_cuts(
    system: TsoSystem, tso: TsoRound, check: Check, load_mva: Phasors, shed_mw: np.ndarray
) -> Iterator[Tangent]:
    """Yield a cut for each of the check's violations: the limit's tangent at the AC solution.

    `load_mva` is the TSO's own load and `shed_mw` what the pass shed of it, by bus and period.
    A voltage cut leaves the load's Mvar out, since no load is shed for a voltage. Each cut also
    has the voltage support of each unit, around the commitment in `tso`, so that a day-ahead pass
    or a re-planning can start one for it.
    """
    load_mvar = load_mva.imag - shed_mw * _mvar_per_mw(load_mva)
    served_mva = load_mva.real - shed_mw + 1j * load_mvar
    controls = system.voltage_controls or VoltageControls()
    for t, flow in enumerate(check.flows):
        violations = [violation for violation in check.strains if violation.period == t]
        if flow is None or not violations:
            continue
        network = controls.applied(tso.network_in(t), flow.moved_steps)
        per_branch, per_bus = transmission_sensitivities(network, flow)
        per_branch_mvar, per_bus_mvar = transmission_sensitivities(network, flow, reactive=True)
        running = [on[t] for on in tso.commitment or []]
        units = VoltageSupport(system, running, network, flow)
        for violation in violations:
            i = violation.index
            if violation.kind == "overload":
                per_mw = per_branch[i]
                per_mvar = _without_noise(per_branch_mvar[i])
                support = units.on_branch(i)
                excess = violation.excess * (network.branches[i].rating_mva or 0)
            else:
                bus = network.buses[i]
                sign = 1 if 2 * violation.amount > bus.min_vm_pu + bus.max_vm_pu else -1
                slopes = sign * per_bus[i], sign * per_bus_mvar[i]
                scale = _pu_per_mw(*slopes, served_mva[:, t], violation.excess)
                per_mw = sign * per_bus[i] / scale
                per_mvar = np.zeros(len(per_mw))
                support = sign * units.on_bus(i, too_high=sign > 0) / scale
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


def _pu_per_mw(
    per_mw: np.ndarray, per_mvar: np.ndarray, load_mva: Phasors, excess_pu: float
) -> float:
    """Return the voltage that one MW of a cut stands for, given how injections raise the excess.

    It is what the best shift of a MW between two buses cures or, if that is more, what each MW
    cures when load is shed with its Mvar, the most effective first. A market pays less than lost
    load for such a MW, and so less for the cut than for the shedding that would do the same.
    """
    cures_pu = -(per_mw + _mvar_per_mw(load_mva) * per_mvar)
    shed_mw = 0.0
    cured_pu = 0.0
    for n in np.argsort(-cures_pu):
        if cures_pu[n] <= 0 or cured_pu >= excess_pu:
            break
        mw = min(max(load_mva[n].real, 0), (excess_pu - cured_pu) / cures_pu[n])
        shed_mw += mw
        cured_pu += mw * cures_pu[n]
    return float(max(np.ptp(per_mw), cured_pu / (shed_mw or 1), 1e-9))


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
