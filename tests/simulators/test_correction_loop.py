"""A correction that overshoots is loosened, at either level, and never without end."""

import pytest

from market.data.limit_names import rating_name, voltage_name
from scenarios.calendar import Span
from simulators.ac_check.violations import CorrectionLoop
from simulators.powerflow import AreaFlow
from simulators.signals import Gate, Injections
from tests.support.rounds import two_buses

GATE = Gate(market="balancing", day=0, span=Span(start_minute=0, period_minutes=60, periods=1))
NETWORK = two_buses(10)
LINE = rating_name(NETWORK.branches[0])
OPERATORS = "tso", "town"


def new_loop(correction_limit=6):
    return CorrectionLoop(GATE, dict.fromkeys(OPERATORS, NETWORK), correction_limit)


def judged(loop, operator, percent, vm_pu=1, **reported):
    """Judge a pass in which this operator's line is so loaded, and the other's is idle."""
    zeros = [0.0, 0.0]
    flow = AreaFlow(
        vm_pu=[1, 1],
        va_degree=zeros,
        p_mw=zeros,
        q_mvar=zeros,
        loading_percent=[0],
        loss_mw=[0],
        bus_loss_mw=zeros,
        bus_loss_mvar=zeros,
    )
    quiet = Injections(
        operator="", gate=GATE, mw=[zeros], mvar=[zeros], branches_out=[], unmet=[], resource_cost=0
    )
    flows = dict.fromkeys(OPERATORS, flow) | {
        operator: flow.replace(loading_percent=[percent], vm_pu=[1, vm_pu])
    }
    injections = dict.fromkeys(OPERATORS, quiet) | {operator: quiet.replace(**reported)}
    return loop.judge([flows], injections)[operator]


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_cut_that_sheds_load_below_the_rating_is_restated_once(operator):
    loop = new_loop()
    judged(loop, operator, 110)

    loosened = judged(loop, operator, 97, shed_for=[LINE])
    settled = judged(loop, operator, 99, shed_for=[LINE])

    assert (loosened.again, loosened.withdrawn) == (True, [LINE])
    assert [limit.excess for limit in loosened.strains] == pytest.approx([-0.03])
    assert not settled.again


@pytest.mark.parametrize(("correction_limit", "again"), [(3, False), (4, True)])
def test_none_is_restated_unless_an_overshoot_could_still_be_corrected(correction_limit, again):
    loop = new_loop(correction_limit)
    judged(loop, "tso", 110)

    assert judged(loop, "tso", 97, shed_for=[LINE]).again == again


def test_a_limit_that_was_never_corrected_is_not_restated():
    assert not judged(new_loop(), "tso", 97, shed_for=[LINE]).again


@pytest.mark.parametrize("operator", OPERATORS)
def test_an_unmet_cut_whose_limit_holds_is_eased_once_and_then_dropped(operator):
    loop = new_loop()
    judged(loop, operator, 110)

    eased, dropped = (judged(loop, operator, 100.05, unmet=[LINE]) for _ in range(2))

    assert [limit.name for limit in eased.strains] == [LINE]
    assert -0.001 < eased.strains[0].excess < 0
    assert (dropped.strains, dropped.withdrawn) == ([], [LINE])


def test_an_unmet_cut_whose_limit_is_broken_is_dropped_and_reported():
    loop = new_loop()
    judged(loop, "town", 110)

    dropped = judged(loop, "town", 105, unmet=[LINE])

    assert (dropped.strains, dropped.withdrawn) == ([], [LINE])
    assert [event.amount for event in loop.violations["town"]] == [105]


@pytest.mark.parametrize(("sheds", "restated"), [(False, 1), (True, 0)])
def test_a_transmission_voltage_that_shed_load_keeps_is_not_eased(sheds, restated):
    bus = NETWORK.buses[1]
    names = [voltage_name(bus)]
    loop = new_loop()
    judged(loop, "tso", 0, bus.min_vm_pu - 0.01)

    check = judged(loop, "tso", 0, bus.min_vm_pu, unmet=names, shed_for=names if sheds else [])

    assert (len(check.strains), check.withdrawn) == (restated, names)
