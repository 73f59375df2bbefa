"""What a DSO has left to offer once its local market has cleared."""

from market.data.base import NEGLIGIBLE_MW
from market.data.limit_names import rating_name, voltage_name
from market.data.results import DsoSchedule
from market.data.rules import Rules
from market.resources.base import Activation, Changes
from market.resources.registry import resource_kinds
from market.rounds import DsoRound

_ANY_VOLTAGE = {"min_vm_pu": 0.0, "max_vm_pu": 10.0}


def after_activation(dso: DsoRound, local: DsoSchedule, rules: Rules) -> DsoRound:
    """Return the balancing round in which each resource may go on from `local`, but not back.

    Shed load is no activation, so the TSO's market may still serve it.
    """
    activations = {}
    for entry in local.dispatch:
        change_mw = entry.p_mw[0] - dso.planned_mw.get(entry.name, 0)
        direction = (change_mw > NEGLIGIBLE_MW) - (change_mw < -NEGLIGIBLE_MW)
        activations[entry.name] = Activation(entry, direction, rules.below_lost_load)
    changes: Changes = {}
    for kind in resource_kinds("distribution"):
        if kind.select(dso):
            changes |= kind.after_activation(dso, activations)
    return dso.replace_throughout(**changes)


def without_feeder_limits(dso: DsoRound) -> DsoRound:
    """Return a round of one period without the feeder's thermal and voltage limits.

    `connection_mw` is kept. So are the limits in an island, which offers the TSO nothing.
    """
    network = dso.feeder.network
    kept = {n for island in network.detached() for n in island.buses}
    unlimited = network.replace(
        buses=[b if n in kept else b.replace(**_ANY_VOLTAGE) for n, b in enumerate(network.buses)],
        branches=[
            b if b.from_bus in kept else b.replace(rating_mva=None) for b in network.branches
        ],
    )
    names = {voltage_name(network.buses[n]) for n in kept}
    names |= {rating_name(branch) for branch in network.branches if branch.from_bus in kept}
    margins = [tightening for tightening in dso.margins if tightening.name in names]
    return dso.replace_throughout(network=unlimited, margins=margins)
