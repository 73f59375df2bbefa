"""What the TSO's and the DSOs' desks have in common: the passes of a round."""

import numpy as np

from market.network import Network
from market.outcomes import Schedule
from market.rounds import Rules
from market.settlement import Account
from scenarios.calendar import Calendar
from scenarios.system import Demand
from simulators.loads import Loads, losses_mva
from simulators.powerflow.branches import Phasors
from simulators.signals import Check, Gate, Injections, Outlook


class Desk:
    """Each pass of a round is opened, closed, and then checked by the power flow."""

    def __init__(
        self, operator: str, network: Network, demand: Demand, calendar: Calendar, rules: Rules
    ) -> None:
        self._operator, self._whole_network, self._demand = operator, network, demand
        self._calendar, self._rules = calendar, rules
        self._gate: Gate | None = None
        self._loss_mva: Phasors
        self._latest_loss_mva: Phasors | None = None

    def learn(self, check: Check) -> None:
        self._loss_mva = losses_mva(check.flows, self._loss_mva)
        if check.gate.market == "balancing" or self._latest_loss_mva is None:
            self._latest_loss_mva = self._loss_mva[:, :1]

    def _begin(self, outlook: Outlook) -> bool:
        """Sets up the pass, and says whether it is the first of its round.

        Balancing expects the losses last seen. The first day-ahead pass is there to find them.
        """
        gate, first = outlook.gate, outlook.gate != self._gate
        if first:
            self._gate, self._condition = gate, outlook.conditions[self._operator]
            self._network = self._whole_network.without(self._condition.branches_out)
            self._loss_mva = np.zeros((len(self._network.buses), gate.span.periods), dtype=complex)
            if gate.market == "balancing" and self._latest_loss_mva is not None:
                self._loss_mva = self._latest_loss_mva
        self._loads = Loads(self._demand, outlook, self._operator, self._loss_mva)
        return first

    def _injections(self, gate: Gate, schedule: Schedule, account: Account) -> Injections:
        injected_mva = self._loads.injected_mva(schedule).T
        return Injections(
            operator=self._operator,
            gate=gate,
            mw=injected_mva.real.tolist(),
            mvar=injected_mva.imag.tolist(),
            branches_out=self._condition.branches_out,
            unmet=schedule.unmet,
            resource_cost=sum(account.resource_cost),
        )
