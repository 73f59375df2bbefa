"""The transmission grid in the TSO's market: a DC power flow, with its security cuts.

The full model has bus angles and nodal balances. The reduced one has power transfer distribution
factors (PTDFs) for the monitored branches alone.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

from market.data.limit_names import angle_name, rating_name
from market.data.network import BASE_MVA, Branch, Network
from market.rounds import SecurityCut, TsoRound
from market.solver.pyomo_helpers import POSITIVE, constraints, variables
from market.solver.structure import hints_of

Injection = tuple[int, Any]
"""A bus, and the MW fed in there."""

Monitored = Sequence[tuple[int, int]]
"""The flow limits that the PTDF form includes, as pairs of a branch and a period."""


def add_network(b: pyo.Block, tso: TsoRound, injections: list[list[Injection]]) -> None:
    """Add the DC power flow, with nodal balances, branch limits and security cuts.

    `injections` is by period. Shed load, deficit and surplus keep the market feasible on any
    position of the DSOs.
    """
    deficit_buses = _deficit_buses(b, tso)
    buses = range(len(tso.network.buses))
    surplus_buses = set(deficit_buses)
    forced = (
        r for model in b.portfolio.models if model.may_have_to_inject for r in model.resources
    )
    surplus_buses |= {n for resource in forced for n in resource.buses}
    surplus_buses |= {n for n in buses if min(tso.load_mw[n]) < 0}
    b.shed = variables(
        {(n, t): (0, mw) for n in buses for t, mw in enumerate(tso.load_mw[n]) if mw > 0}
    )
    b.deficit = variables({(n, t): POSITIVE for n in deficit_buses for t in tso.periods})
    b.surplus = variables({(n, t): POSITIVE for n in sorted(surplus_buses) for t in tso.periods})
    b.angle = variables({})
    b.balance = constraints()
    b.flow_limit = constraints()

    inflow: list[list[list[Any]]] = [[[] for _ in buses] for _ in tso.periods]
    for variable, sign in ((b.shed, 1), (b.deficit, 1), (b.surplus, -1)):
        for (n, t), mw in variable.items():
            inflow[t][n].append(sign * mw)
    for t in tso.periods:
        network = tso.network_in(t)
        load_mw = [profile[t] for profile in tso.load_mw]
        for n, mw in injections[t]:
            inflow[t][n].append(mw)
        flows = add_flows(network, [b.angle[n, t] for n in buses], inflow[t])
        for k, flow in flows.items():
            branch = network.branches[k]
            _, shift_mw = _dc_coefficients(branch)
            load_mw[branch.from_bus] -= shift_mw
            load_mw[branch.to_bus] += shift_mw
            least_mw, most_mw = flow_range_mw(branch)
            if least_mw > -math.inf or most_mw < math.inf:
                b.flow_limit[k, t] = shift_mw + least_mw, flow, shift_mw + most_mw
        for n in buses:
            b.balance[n, t] = (
                pyo.quicksum(inflow[t][n]) if inflow[t][n] else b.angle[n, t],
                load_mw[n],
            )
        settled = (n for n, is_live in enumerate(network.live()) if is_live)
        hints_of(b).states += [
            (b.angle[n, t], b.balance[n, t]) for n in settled if not b.angle[n, t].fixed
        ]
        # Written in flows, a cut leaves the balances' duals the whole nodal prices.
        for i, cut in enumerate(tso.corrections):
            if cut.period == t:
                used = _weighted_injections(network, flows, cut.per_mw) + _support(b, cut)
                for n, weight in cut.per_shed_mw.items():
                    used += weight * b.shed[n, t] if (n, t) in b.shed else 0
                b.security_cut[i] = used - b.cut_slack[i] <= cut.most


def add_flows(network: Network, angles: list[Any], inflow: list[list[Any]]) -> dict[int, Any]:
    """Return the DC flow of each branch in service, without the part due to its phase shift.

    This also adds the flows to `inflow`, by bus, and fixes each slack's angle at 0. Angles are
    radians times BASE_MVA, so that a difference over a reactance is in MW.
    """
    for slack in network.slacks:
        angles[slack].fix(0)
    flows = {}
    for k, branch in enumerate(network.branches):
        if branch.in_service:
            mw_per_angle, _ = _dc_coefficients(branch)
            start = branch.from_bus
            end = branch.to_bus
            parts = [mw_per_angle * angles[start], -mw_per_angle * angles[end]]
            inflow[start] += [-mw_per_angle * angles[start], mw_per_angle * angles[end]]
            inflow[end] += parts
            flows[k] = parts[0] + parts[1]
    return flows


def _weighted_injections(network: Network, flows: dict[int, Any], per_mw: list[float]) -> Any:
    """Return the sum of the buses' net injections weighted by `per_mw`, in terms of the flows."""
    branches = ((network.branches[k], flow) for k, flow in flows.items())
    return pyo.quicksum(
        (per_mw[branch.from_bus] - per_mw[branch.to_bus]) * (flow - _dc_coefficients(branch)[1])
        for branch, flow in branches
    )


def _support(b: pyo.Block, cut: SecurityCut) -> Any:
    """Return what the running units' reactive power adds to a cut."""
    return sum(weight * b.on[g, cut.period] for g, weight in cut.per_running_unit.items())


def add_ptdf_network(
    b: pyo.Block, tso: TsoRound, injections: list[list[Injection]], monitored: Monitored
) -> None:
    """Add the grid in PTDF form: one balance a period, the monitored limits and the security cuts.

    It clears as the full model does while no other limit binds and no load is shed. So it serves
    to find a leader's move, but proves nothing. The grid must be intact, and in one piece.
    """
    load_mw = np.array(tso.load_mw)
    deficit_buses = _deficit_buses(b, tso)
    sheddable_mw = np.maximum(load_mw, 0)
    b.shed = variables({(None, t): (0, mw) for t, mw in enumerate(sheddable_mw.sum(0).tolist())})
    b.deficit = variables({(n, t): POSITIVE for n in deficit_buses for t in tso.periods})
    b.surplus = variables({(n, t): POSITIVE for n in deficit_buses for t in tso.periods})
    shed_shares = sheddable_mw / np.maximum(sheddable_mw.sum(axis=0), 1e-9)

    def weighted_mw(weights: Any, t: int) -> Any:
        fed = [*injections[t], *((n, b.deficit[n, t] - b.surplus[n, t]) for n in deficit_buses)]
        shed = float(weights @ shed_shares[:, t]) * b.shed[None, t]
        net = pyo.quicksum(float(weights[n]) * mw for n, mw in fed if abs(weights[n]) > 1e-9)
        return net + shed - float(weights @ load_mw[:, t])

    b.balance = constraints()
    b.flow_limit = constraints()
    for t in tso.periods:
        b.balance[t] = weighted_mw(np.ones(len(load_mw)), t), 0
    for i, cut in enumerate(tso.corrections):
        used = weighted_mw(np.array(cut.per_mw), cut.period) + _support(b, cut)
        for n, weight in cut.per_shed_mw.items():
            used += float(weight * shed_shares[n, cut.period]) * b.shed[None, cut.period]
        b.security_cut[i] = used - b.cut_slack[i] <= cut.most
    ptdfs = _ptdf_rows(tso, sorted({k for k, _ in monitored}))
    for k, (weights, loop_flow_mw) in ptdfs.items():
        least_mw, most_mw = flow_range_mw(tso.network.branches[k])
        for t in (t for branch, t in monitored if branch == k):
            b.flow_limit[k, t] = least_mw, weighted_mw(weights, t) + loop_flow_mw, most_mw


def flow_range_mw(branch: Branch) -> tuple[float, float]:
    """Return the least and the most DC flow that a branch's rating and angle limits allow."""
    rating_mw = branch.rating_mva or math.inf
    if branch.min_angle_degree is None and branch.max_angle_degree is None:
        return -rating_mw, rating_mw
    mw_per_angle, shift_mw = _dc_coefficients(branch)
    degrees = (
        -math.inf if branch.min_angle_degree is None else branch.min_angle_degree,
        math.inf if branch.max_angle_degree is None else branch.max_angle_degree,
    )
    ends_mw = [mw_per_angle * math.radians(end) * BASE_MVA - shift_mw for end in degrees]
    return max(min(ends_mw), -rating_mw), min(max(ends_mw), rating_mw)


def flow_limit_name(branch: Branch, row: Any) -> str:
    """Name the limit that a solved row of `flow_limit` is nearest to: the rating, or an angle's."""
    least_mw, most_mw = flow_range_mw(branch)
    nearest_mw = least_mw if row.lslack() < row.uslack() else most_mw
    return rating_name(branch) if abs(nearest_mw) == branch.rating_mva else angle_name(branch)


def _deficit_buses(b: pyo.Block, tso: TsoRound) -> list[int]:
    """List the buses at which power may have to be given: a DSO's, or that of a resource."""
    own = (r for model in b.portfolio.models if model.may_have_to_draw for r in model.resources)
    return sorted({*tso.dso_buses.values(), *(n for resource in own for n in resource.buses)})


def _dc_coefficients(branch: Branch) -> tuple[float, float]:
    """Return `mw_per_angle` and `shift_mw`: the flow is `mw_per_angle * angle - shift_mw`."""
    mw_per_angle = 1 / (branch.x_pu * branch.ratio)
    return mw_per_angle, mw_per_angle * math.radians(branch.shift_degree) * BASE_MVA


def _ptdf_rows(tso: TsoRound, branches: list[int]) -> dict[int, tuple[Any, float]]:
    """Return each branch's PTDFs by bus, and the MW that phase shifters alone drive through it."""
    if not branches:
        return {}
    network = tso.network
    factors = {}
    ends = [n for branch in network.branches for n in (branch.from_bus, branch.to_bus)]
    count = len(network.branches)
    others = np.arange(len(network.buses)) != network.root
    incidence = sparse.csr_array(([1.0, -1.0] * count, ends, range(0, 2 * count + 1, 2)))[:, others]
    mw_per_angle, shift_mw = np.array([_dc_coefficients(branch) for branch in network.branches]).T
    flows = (sparse.diags_array(mw_per_angle) @ incidence).tocsr()
    solve = splu((incidence.T @ flows).tocsc()).solve
    for k in branches:
        weights = np.zeros(len(others))
        weights[others] = solve(flows[[k]].toarray()[0])
        factors[k] = weights, float(weights[others] @ (incidence.T @ shift_mw) - shift_mw[k])
    return factors
