"""One step of voltage control: a linear program in the power flow's Jacobian.

Every regulator's voltage and reactive output are both variables, so the program sees which of them
would reach a limit, and which would leave one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from market.data.network import BASE_MVA, Network
from market.data.voltage_controls import VoltageControls
from market.logs import get_logger
from market.solver.highs import Solver
from market.solver.matrix_form import InfeasibleError, Program, Solution, SolverError, Vector
from simulators.ac_check.regulators import Regulators
from simulators.powerflow import AreaFlow
from simulators.powerflow.jacobian import Jacobian

_log = get_logger(__name__)

ALLOWED_MVAR = 0.01
"""The largest reactive shortfall that is not reported."""
FIRST_RADIUS_PU = 0.1
"""The first trust region, in which each device may move by a position, however large."""
_SAME = 1e-7
_FAR = 1.0
"""No step turns an angle by as many radians. The simplex fares better with a bound than without."""
_WATCHED_LOADING = 0.7
_MARGIN_PU = 3e-4
"""A step aims this far inside the band, so that the error of its tangents leaves no violation."""
_SLIGHT_OVERLOAD = 0.03
_VOLTAGE_WEIGHTS = 1e3, 1e4
_NOISE = 1e-8


@dataclass(frozen=True)
class Settings:
    """The setpoints by bus, and how many positions each device is up from the network's own."""

    setpoints_pu: dict[int, float]
    steps: list[int]


@dataclass(frozen=True)
class Step:
    """New settings, with what the linear program expects of them."""

    settings: Settings
    vm_pu: Vector
    gain: float
    size_pu: float
    """The largest change of a voltage."""


class Weights:
    """What voltage control minimises, each as the pu by which it would sooner move a setpoint.

    Attributes:
        steps: The cost of each position of each device. A setpoint goes before a tap of the same
            effect, and a shunt counts as on a grid with a short-circuit power of 1,000 MVA.
        allowed: Each branch's loading, as a share, above which `overload` counts: its rating, or
            what it carried in the `uncontrolled` power flow if that is more.
        voltage: For each pu below, and above, each bus's band. A limit that the `uncontrolled`
            power flow keeps weighs more, so that no bus is given up for one that has no cure.
            That does not hold if a setpoint is outside its band, since the flow then tells nothing.
    """

    shortfall = 1e4
    """For each pu of reactive power that the regulators do not have."""
    overload = 30.0
    """For each rating's worth of overload that is added."""
    gross_overload = 1e4
    """Likewise beyond `_SLIGHT_OVERLOAD`, which is as much as redispatch can be asked to undo."""
    release = 0.1
    """For each pu of reactive power by which a regulator leaves its limit."""

    def __init__(self, controls: VoltageControls, network: Network, uncontrolled: AreaFlow) -> None:
        self.controls = controls
        self._band_pu = np.array([(bus.min_vm_pu, bus.max_vm_pu) for bus in network.buses]).T
        is_out = self._excess_pu(uncontrolled) > _SAME
        self.voltage = np.where(is_out | is_out[:, uncontrolled.held].any(), *_VOLTAGE_WEIGHTS)
        self.steps = np.array(
            [2 * abs(tap.step) for tap in controls.taps]
            + [2 * abs(shunt.step_mvar) / 1000 for shunt in controls.shunts]
        )
        self.allowed = np.fmax(_loadings(uncontrolled), 1)

    def of_violations(self, flow: AreaFlow) -> float:
        """Weigh a solution's voltages outside their band, and the overloads that it adds."""
        added = np.fmax(_loadings(flow) - self.allowed, 0)
        return float(
            (self.voltage * self._excess_pu(flow)).sum()
            + self.overload * added.sum()
            + self.gross_overload * (added - _SLIGHT_OVERLOAD).clip(min=0).sum()
        )

    def _excess_pu(self, flow: AreaFlow) -> Vector:
        vm_pu = np.array(flow.vm_pu, dtype=float)
        return np.asarray(np.fmax([self._band_pu[0] - vm_pu, vm_pu - self._band_pu[1]], 0))


def _loadings(flow: AreaFlow) -> Vector:
    return np.asarray(np.array(flow.loading_percent, dtype=float) / 100)


class _Builder:
    """Gathers a program whose variables are changes from the present state."""

    def __init__(self, low: Vector, high: Vector) -> None:
        self._low = low
        self._high = high
        self._rows: list[tuple[sparse.csr_array, Vector, Vector, Vector]] = []
        self.cost = np.zeros(len(low))
        self.present_cost = 0.0

    def add(
        self, matrix: sparse.csr_array, low: Vector, high: Vector, price: Vector | float
    ) -> None:
        """Keep rows between their bounds, or else pay `price` for each unit. At 0 they are firm."""
        prices = np.broadcast_to(price, len(low))
        self._rows.append((matrix, low, high, prices))
        self.present_cost += float(prices @ np.maximum(np.maximum(low, -high), 0))

    def program(self) -> Program:
        """Return the program, with a variable for each way in which a row may be missed."""
        matrices, lows, highs, prices = zip(*self._rows, strict=True)
        price, low, high = map(np.concatenate, (prices, lows, highs))
        matrix = sparse.vstack(matrices, format="csr")
        matrix.data[np.abs(matrix.data) < _NOISE] = 0
        matrix.eliminate_zeros()
        below, above = (np.flatnonzero(price * np.isfinite(end)) for end in (low, high))
        soft = np.concatenate([below, above])
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        missed = sparse.csr_array((signs, (soft, range(len(soft)))), (len(price), len(soft)))
        cost = np.concatenate([self.cost, price[soft]])
        return Program(
            cost=cost,
            square=np.zeros(len(cost)),
            offset=0.0,
            matrix=sparse.hstack([matrix, missed], format="csr"),
            row_low=low,
            row_high=high,
            low=np.append(self._low, np.zeros(len(soft))),
            high=np.append(self._high, np.full(len(soft), np.inf)),
            integer=np.zeros(len(cost), dtype=bool),
        )


class StepProgram:
    """The linear program around the AC solution `flow` of `network`, which has these `settings`.

    Its variables are the changes of the angles, the voltages and the devices' positions.
    """

    def __init__(
        self,
        network: Network,
        flow: AreaFlow,
        settings: Settings,
        regulators: Regulators,
        weights: Weights,
    ) -> None:
        self._network = network
        self._settings = settings
        self._controls = weights.controls
        self._step_pu = np.maximum(weights.steps / 2, _SAME)
        self._vm_pu = np.abs(flow.voltage_pu)
        self._band_pu = np.array([(bus.min_vm_pu, bus.max_vm_pu) for bus in network.buses]).T
        self._live = np.array([vm_pu is not None for vm_pu in flow.vm_pu])
        size = len(self._live)
        self._voltages = slice(size, 2 * size)
        self._devices = slice(2 * size, 2 * size + len(settings.steps))

        # A fixed output holds no voltage, unless nothing else in its island does.
        limits_mvar = {
            n: (lower, upper)
            for n, (lower, upper) in regulators.limits_mvar.items()
            if self._live[n] and (lower < upper or n in flow.held)
        }
        self._buses = np.array(list(limits_mvar), dtype=int)
        self._own_pu = np.array([regulators.setpoints_pu[n] for n in limits_mvar])
        generated_mvar = np.array([flow.generated_mvar[n] for n in limits_mvar])
        ranges_mvar = np.reshape(list(limits_mvar.values()), (-1, 2)).T
        self._room_pu = (ranges_mvar - generated_mvar) / BASE_MVA

        self._keeps_limits = regulators.shortfall_mvar(flow) <= ALLOWED_MVAR

        jacobian = Jacobian(network, flow.voltage_pu, self._controls)
        self._mvar_rows = jacobian.power.imag[self._buses]
        builder = self._with_balances(jacobian, flow)
        self._add_limits(builder, jacobian, flow, weights)
        self._add_moves(builder, flow, weights)
        self._present_cost = builder.present_cost
        self._program = builder.program()
        self._solver = Solver(self._program)

    def _with_balances(self, jacobian: Jacobian, flow: AreaFlow) -> _Builder:
        """Begin with the variables' ranges, and the injections that must not change."""
        buses = np.arange(len(self._live))
        keeps_mw = self._live & ~np.isin(buses, self._network.slacks)
        # The slack of an island without a regulator stays at its voltage.
        is_free = self._live & ~np.isin(buses, np.setdiff1d(flow.held, self._buses))
        reach = np.where(np.concatenate([keeps_mw, is_free]), _FAR, 0)
        devices = self._controls.devices
        at = np.add([device.position for device in devices], self._settings.steps)
        builder = _Builder(
            np.append(-reach, [device.min_position for device in devices] - at),
            np.append(reach, [device.max_position for device in devices] - at),
        )
        keeps_mvar = is_free & ~np.isin(buses, self._buses)
        for matrix, kept in ((jacobian.power.real, keeps_mw), (jacobian.power.imag, keeps_mvar)):
            zeros = np.zeros(kept.sum())
            builder.add(matrix[np.flatnonzero(kept)], zeros, zeros, 0)
        return builder

    def _add_limits(
        self, builder: _Builder, jacobian: Jacobian, flow: AreaFlow, weights: Weights
    ) -> None:
        live = np.flatnonzero(self._live)
        margin_pu = np.outer([1, -1], np.where(np.isin(live, flow.held), 0, _MARGIN_PU))
        low_pu, high_pu = (self._band_pu - self._vm_pu)[:, live] + margin_pu
        voltages = self._columns(self._voltages.start + live)
        unlimited = np.full(len(live), np.inf)
        builder.add(voltages, low_pu, unlimited, weights.voltage[0, live])
        builder.add(voltages, -unlimited, high_pu, weights.voltage[1, live])
        builder.add(self._mvar_rows, self._room_pu[0], self._room_pu[1], weights.shortfall)
        loadings = _loadings(flow)
        watched = np.flatnonzero(loadings > _WATCHED_LOADING)
        room = (weights.allowed - loadings)[watched]
        rows = jacobian.loadings(watched)
        unlimited = np.full(len(room), np.inf)
        builder.add(rows, -unlimited, room, weights.overload)
        builder.add(rows, -unlimited, room + _SLIGHT_OVERLOAD, weights.gross_overload)

    def _add_moves(self, builder: _Builder, flow: AreaFlow, weights: Weights) -> None:
        """Price each move from the scenario's settings.

        The voltage of a regulator that is at a limit under its own setpoint follows the grid for
        free. It pays for leaving that limit, or for passing the setpoint.
        """
        to_own_pu = self._own_pu - self._vm_pu[self._buses]
        side = np.where(np.isin(self._buses, flow.held), 0, self._limit_sides(0, to_own_pu))
        low_pu = np.where(side > 0, -np.inf, to_own_pu)
        high_pu = np.where(side < 0, np.inf, to_own_pu)
        builder.add(self._columns(self._voltages.start + self._buses), low_pu, high_pu, 1)
        builder.cost -= weights.release * (side @ self._mvar_rows)
        back = -np.array(self._settings.steps, dtype=float)
        builder.add(self._columns(np.r_[self._devices]), back, back, weights.steps)

    def _limit_sides(self, change_pu: Vector | float, to_own_pu: Vector) -> Vector:
        """Return 1 or -1 where a regulator's own setpoint keeps it at its upper or lower limit."""
        at_upper = (np.abs(self._room_pu[1] - change_pu) < _SAME) & (to_own_pu > 0)
        at_lower = (np.abs(self._room_pu[0] - change_pu) < _SAME) & (to_own_pu < 0)
        return np.asarray(at_upper.astype(float) - at_lower)

    def _columns(self, columns: np.ndarray) -> sparse.csr_array:
        """Return rows that each pick one variable."""
        entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return sparse.csr_array(entries, shape=(len(columns), self._devices.stop))

    def solve(self, radius_pu: float) -> Step | None:
        """Return the best step in which no control moves by more than this, if there is any.

        Other voltages follow freely, so that any position of a device has a solution.
        """
        reach = np.full(len(self._program.low), np.inf)
        reach[self._voltages.start + self._buses] = radius_pu
        reach[self._devices] = np.maximum(radius_pu >= FIRST_RADIUS_PU, radius_pu // self._step_pu)
        low = np.maximum(self._program.low, -reach)
        high = np.minimum(self._program.high, reach)
        solution = self._within(low, high)
        # Each device that lies between two positions is fixed at the better one, in turn.
        while solution is not None:
            moves = solution.x[self._devices]
            between = np.abs(moves - moves.round())
            if between.max(initial=0) < 1e-6:
                return self._step(solution)
            d = self._devices.start + int(between.argmax())
            found = []
            for position in (np.floor(solution.x[d]), np.ceil(solution.x[d])):
                low[d] = high[d] = position
                found.append(self._within(low, high))
            solution = min(filter(None, found), key=lambda own: own.value, default=None)
            if solution is not None:
                low[d] = high[d] = round(solution.x[d])
        return None

    def _within(self, low: Vector, high: Vector) -> Solution | None:
        self._solver.update(low=low.copy(), high=high.copy())
        try:
            return self._solver.solve_lp()
        except InfeasibleError:
            return None
        except SolverError as error:
            # The run goes on, and reports whatever violation is left.
            _log.info("Voltage control gave up a step: %s", error)
            return None

    def _step(self, solution: Solution) -> Step:
        vm_pu = self._vm_pu + solution.x[self._voltages]
        to_own_pu = self._own_pu - vm_pu[self._buses]
        change_pu = self._mvar_rows @ solution.x[: self._devices.stop]
        keeps_own = self._limit_sides(change_pu, to_own_pu) != 0
        # Where the limits have had no solution, nothing may be left for them to bring about.
        keeps_own &= self._keeps_limits
        for part in self._network.parts():
            # Some regulator in each island must set the voltage.
            within = np.isin(self._buses, part)
            keeps_own[within] &= not keeps_own[within].all()
        keeps_own |= np.abs(to_own_pu) < _SAME
        setpoints_pu = np.where(keeps_own, self._own_pu, vm_pu.clip(*self._band_pu)[self._buses])
        moved_pu = dict(zip(self._buses.tolist(), setpoints_pu.tolist(), strict=True))
        steps = (self._settings.steps + solution.x[self._devices]).round().astype(int)
        return Step(
            Settings(self._settings.setpoints_pu | moved_pu, steps.tolist()),
            vm_pu,
            gain=self._present_cost - solution.value,
            size_pu=float(np.abs(solution.x[self._voltages]).max()),
        )
