"""An AC optimal power flow of one period, which uses neither our markets nor our power flow.

The admittances and the interior-point solver are pandapower's. Its `runopp` cannot shed load at a
constant power factor, or hold a setpoint up to a reactive limit, so the problem is stated here, in
rectangular voltages. It is not convex: an optimum is a dispatch that works, and no proven bound.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.pips import pips
from scipy import sparse

from market.data.network import BASE_MVA, Network

_MW_PER_EXCESS = 20_000
"""The weight of a broken limit against lost load, for each share of its square."""
_TOLERATED_EXCESS = 4e-4
_AT_LIMIT_MVAR = 0.01


@dataclass(frozen=True)
class Control:
    """An amount in MW or Mvar that may be chosen, with the MVA that each unit injects by bus."""

    injects: Mapping[int, complex]
    low: float
    high: float
    lost: float = 0.0
    """The MW of shed load or surplus in each unit."""
    cost_per_mwh: float = 0.0
    quadratic_cost: float = 0.0
    operator: str = ""


@dataclass(frozen=True)
class Regulator:
    """A bus's source of reactive power. Without a setpoint, it may hold any voltage."""

    bus: int
    min_mvar: float
    max_mvar: float
    setpoint_pu: float | None


@dataclass(frozen=True)
class Problem:
    """One period, on a network whose every part is live."""

    network: Network
    load_mva: np.ndarray
    controls: Sequence[Control]
    regulators: Sequence[Regulator]
    net_mw: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The range of the summed injections of an operator's controls."""
    value_of_lost_load: float | None = None
    """With a value, the cost is minimised, and otherwise the lost load alone."""


@dataclass(frozen=True)
class Optimum:
    """The load that is shed with the surplus, and how far the limits are broken even so."""

    lost_mw: float
    excess: float
    objective: float

    @property
    def keeps_limits(self) -> bool:
        """Whether every voltage and current is within its limits."""
        return self.excess < _TOLERATED_EXCESS


NO_SOLUTION = Optimum(np.inf, np.inf, np.inf)


def solve(problem: Problem) -> Optimum:
    """Return the best dispatch found, or `NO_SOLUTION`.

    A regulator that ends at a reactive limit is left there with its voltage let go, and the problem
    is solved again for as long as that helps.
    """
    at_limit = np.zeros(len(problem.regulators))
    is_held = np.array([regulator.setpoint_pu is not None for regulator in problem.regulators])
    best = NO_SOLUTION
    while True:
        optimum, reached = _Program(problem, at_limit).solve()
        if optimum.objective > best.objective - 1e-4:
            return best
        best = optimum
        released = np.where(at_limit == 0, reached * is_held, at_limit)
        if (released == at_limit).all() or best.objective < 1e-4:
            return best
        at_limit = released


def admittances_pu(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the matrices that give the current into each bus, each from end and each to end."""
    buses = np.zeros((len(network.buses), idx_bus.bus_cols))
    buses[:, idx_bus.GS] = [bus.shunt_mw for bus in network.buses]
    buses[:, idx_bus.BS] = [-bus.shunt_mvar for bus in network.buses]
    branches = np.zeros((len(network.branches), idx_brch.branch_cols))
    for row, branch in zip(branches, network.branches, strict=True):
        from_shunt = 2 * branch.ratio**2 * np.array(branch.from_shunt_pu)
        row[[idx_brch.F_BUS, idx_brch.T_BUS]] = branch.from_bus, branch.to_bus
        row[[idx_brch.BR_R, idx_brch.BR_X]] = branch.r_pu, branch.x_pu
        row[[idx_brch.TAP, idx_brch.SHIFT]] = branch.ratio, branch.shift_degree
        row[[idx_brch.BR_G, idx_brch.BR_B]] = from_shunt
        row[[idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]] = (
            2 * np.array(branch.to_shunt_pu) - from_shunt
        )
        row[idx_brch.BR_STATUS] = branch.in_service
    at_bus, at_from, at_to = makeYbus(BASE_MVA, buses, branches)
    return at_bus.toarray(), at_from.toarray(), at_to.toarray()


class _Program:
    """A problem in which each regulator holds its setpoint (0) or is at a limit (1 or -1).

    The variables are the voltages' real and imaginary parts, the controls, the regulators' reactive
    power, and last the excess. Each limit is on the squared magnitude of a linear function of the
    voltages, and the excess eases them all, so that the program always has a solution.
    """

    def __init__(self, problem: Problem, at_limit: np.ndarray) -> None:
        self._problem = problem
        network = problem.network
        self._n = n = len(network.buses)
        self._admittance_pu, at_from, at_to = admittances_pu(network)
        identity = np.eye(n)
        # Each limit is sign * (|row @ voltage|² - 1) <= excess.
        limits = [(1, identity[k] / bus.max_vm_pu) for k, bus in enumerate(network.buses)]
        limits += [(-1, identity[k] / bus.min_vm_pu) for k, bus in enumerate(network.buses)]
        for k, branch in enumerate(network.branches):
            if branch.rating_mva and branch.in_service:
                limits += [(1, end[k] * BASE_MVA / branch.rating_mva) for end in (at_from, at_to)]
        controls = list(problem.controls)
        held = []
        for regulator, side in zip(problem.regulators, at_limit, strict=True):
            low = regulator.max_mvar if side > 0 else regulator.min_mvar
            high = regulator.min_mvar if side < 0 else regulator.max_mvar
            controls.append(Control({regulator.bus: 1j}, low, high))
            if regulator.setpoint_pu is not None and side:
                limits.append((side, identity[regulator.bus] / regulator.setpoint_pu))
            elif regulator.setpoint_pu is not None:
                held.append(identity[regulator.bus] / regulator.setpoint_pu)
        self._controls = controls
        self._signs = np.array([sign for sign, _ in limits])
        self._limited = np.array([row for _, row in limits], dtype=complex)
        self._held = np.array(held, dtype=complex).reshape(-1, n)
        self._injects = np.zeros((n, len(controls)), dtype=complex)
        for j, control in enumerate(controls):
            self._injects[list(control.injects), j] = list(control.injects.values())
        self._lost = np.array([control.lost for control in controls])
        # The objective is in MW of lost load.
        weight = 1 / problem.value_of_lost_load if problem.value_of_lost_load else 0
        linear = self._lost + weight * np.array([control.cost_per_mwh for control in controls])
        quadratic = weight * np.array([control.quadratic_cost for control in controls])
        self._linear = np.r_[np.zeros(2 * n), BASE_MVA * linear, _MW_PER_EXCESS]
        self._quadratic = np.r_[np.zeros(2 * n), BASE_MVA**2 * quadratic, 0]

    def solve(self) -> tuple[Optimum, np.ndarray]:
        """Return the optimum, and the reactive limit that each regulator has reached, if any."""
        n = self._n
        problem = self._problem
        low = np.array([control.low for control in self._controls])
        high = np.array([control.high for control in self._controls])
        lower = np.r_[np.full(2 * n, -np.inf), low / BASE_MVA, 0]
        upper = np.r_[np.full(2 * n, np.inf), high / BASE_MVA, np.inf]
        references = [n + part[0] for part in problem.network.parts()]
        lower[references] = upper[references] = 0
        sums = np.zeros((len(problem.net_mw), len(lower)))
        for row, operator in zip(sums, problem.net_mw, strict=True):
            own = [control.operator == operator for control in self._controls]
            row[2 * n : -1] = own * self._injects.real.sum(axis=0)
        ranges = np.reshape(list(problem.net_mw.values()), (-1, 2)).T / BASE_MVA
        linear = (sparse.csr_matrix(sums), *ranges) if len(sums) else (None, None, None)
        middle = (np.maximum(low, -BASE_MVA) + np.minimum(high, BASE_MVA)) / 2
        start = np.r_[np.ones(n), np.zeros(n), middle / BASE_MVA, 0.1]
        for scale in (1e-3, 1e-2, 1e-4):
            options = {"cost_mult": scale, "comptol": 1e-4 * scale, "max_it": 60}
            with np.errstate(all="ignore"):
                found = pips(
                    self._cost, start, *linear, lower, upper, self._rows, self._hessian, options
                )
            if found["eflag"]:
                amounts = BASE_MVA * found["x"][2 * n : -1]
                reached = 1.0 * (amounts > high - _AT_LIMIT_MVAR) - (amounts < low + _AT_LIMIT_MVAR)
                optimum = Optimum(float(self._lost @ amounts), found["x"][-1], found["f"])
                return optimum, reached[len(problem.controls) :]
        return NO_SOLUTION, np.zeros(len(problem.regulators))

    def _cost(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self._linear @ x + self._quadratic @ x**2, self._linear + 2 * self._quadratic * x

    def _rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, object, object]:
        """Return the inequalities, the equalities, and the transposed Jacobian of each."""
        n = self._n
        voltage = x[:n] + 1j * x[n : 2 * n]
        current = self._admittance_pu @ voltage
        injected = self._injects @ x[2 * n : -1] - self._problem.load_mva / BASE_MVA
        mismatch = voltage * current.conj() - injected
        own = np.diag(current.conj())
        others = voltage[:, None] * self._admittance_pu.conj()
        slopes = np.c_[own + others, 1j * (own - others), -self._injects, np.zeros(n)]

        def squares(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = rows @ voltage
            slope = 2 * values.conj()[:, None] * rows
            rest = np.zeros((len(rows), len(x) - 2 * n))
            return np.abs(values) ** 2 - 1, np.c_[slope.real, -slope.imag, rest]

        held, held_slopes = squares(self._held)
        limited, limited_slopes = squares(self._limited)
        limited_slopes *= self._signs[:, None]
        limited_slopes[:, -1] = -1
        return (
            self._signs * limited - x[-1],
            np.r_[mismatch.real, mismatch.imag, held],
            sparse.csr_matrix(limited_slopes).T,
            sparse.csr_matrix(np.r_[slopes.real, slopes.imag, held_slopes]).T,
        )

    def _hessian(self, x: np.ndarray, duals: Mapping[str, np.ndarray], scale: float) -> object:
        """Return the Hessian of the Lagrangian, which is a quadratic form in the voltages."""
        n = self._n
        active, reactive, held = np.split(duals["eqnonlin"], [n, 2 * n])
        form = (active + 1j * reactive)[:, None] * self._admittance_pu
        form += self._held.conj().T * held @ self._held
        form += self._limited.conj().T * (self._signs * duals["ineqnonlin"]) @ self._limited
        form += form.conj().T
        # The small diagonal settles the directions in which all dispatches are equally good.
        hessian = np.diag(2 * scale * self._quadratic + 1e-8)
        hessian[: 2 * n, : 2 * n] += np.block([[form.real, -form.imag], [form.imag, form.real]])
        return sparse.csr_matrix(hessian)
