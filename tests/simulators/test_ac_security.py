"""The AC power flow corrects the markets, on grids where the right answer is known."""

import math

import pytest

from tests.support.files import CASES, edited
from tests.support.rounds import ARRANGEMENTS
from tso_dso_cosim import run

RING = CASES / "ring.yaml"


def ring(folder, *changes, arrangement="centralised"):
    scenario = RING
    for old, new in changes:
        scenario = edited(scenario, folder, old, new)
    return run(scenario, arrangement=arrangement, out=folder / "out", overwrite=True)


def late(done, table, **keys):
    rows = done.table(table).query("time.dt.hour == 23")
    for column, value in keys.items():
        rows = rows[rows[column] == value]
    return rows.iloc[-1]


# The spur's 10 MW fit its line in DC. With 6 Mvar more, only about 8 do.
REACTIVE_SPUR = [
    ("{name: spur, load_mw: 5}", "{name: spur, load_mw: 5, load_mvar: 6}"),
    ("to_bus: spur, x_ohm: 4}", "to_bus: spur, x_ohm: 0.04, rating_mva: 10}"),
    (
        "  - {name: chp",
        "  - {name: diesel, bus: head, max_mw: 5, cost_per_mwh: 15, quadratic_cost: 1}"
        "\n  - {name: chp",
    ),
]
OFF = "dsos:", "power_flow: {correction_limit: 0}\ndsos:"
NARROW_BAND = "  generators:", "  min_vm_pu: 0.99\n  max_vm_pu: 1.001\n  generators:"
UNCONTROLLED = "dsos:", "power_flow: {voltage_control: false}\ndsos:"


def test_an_overload_is_cured_at_its_least_cost_unless_that_is_switched_off(tmp_path):
    missed = ring(tmp_path, *REACTIVE_SPUR, OFF)
    assert late(missed, "branches", branch="c-spur").loading_percent == pytest.approx(
        116.6, abs=0.5
    )
    assert "overloads a branch in 24 balancing periods" in str(missed.totals.warnings)

    cured = ring(tmp_path, *REACTIVE_SPUR)

    assert late(cured, "dispatch", resource="diesel").p_mw == pytest.approx(2, abs=0.03)
    assert late(cured, "prices", bus="spur").price == pytest.approx(15 + 2 * 2, abs=0.06)
    assert cured.totals.social_cost - missed.totals.social_cost == pytest.approx(24 * 14, rel=0.03)
    assert cured.totals.correction_cost == pytest.approx(24 * 14, rel=0.03)
    passes = cured.table("passes").query("market == 'balancing'").groupby("time").overload_percent
    assert (passes.first().min() > 16, passes.last().max() < 0.1) == (True, True)
    assert cured.totals.warnings == []


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.slow
def test_every_arrangement_keeps_to_the_corrected_limits(arrangement, tmp_path):
    done = ring(tmp_path, *REACTIVE_SPUR, arrangement=arrangement)

    assert done.table("branches").loading_percent.max() < 100.11
    assert done.totals.rounds == {"optimal": 25}


def test_a_feeder_voltage_is_lifted_into_its_band(tmp_path):
    """The market takes the boundary to be at 1 pu, and it is at 0.98."""
    changes = [
        ("to_bus: end, x_ohm: 0.4}]", "to_bus: end, r_ohm: 8, x_ohm: 0.4}]\n  min_vm_pu: 0.955"),
        ("max_mw: 1, cost_per_mwh: 5", "max_mw: 3, cost_per_mwh: 25"),
        ("cost_per_mwh: 10}", "cost_per_mwh: 10, vm_pu: 0.98}"),
        ("cost_per_mwh: 30}", "cost_per_mwh: 30, vm_pu: 0.98}"),
    ]
    assert late(ring(tmp_path, *changes, OFF), "buses", bus="end").vm_pu < 0.94

    cured = ring(tmp_path, *changes)

    assert late(cured, "buses", bus="end").vm_pu == pytest.approx(0.9555, abs=5e-4)
    assert late(cured, "dispatch", resource="chp").p_mw == pytest.approx(0.83, abs=0.03)


def test_no_more_load_is_shed_than_the_voltage_needs(tmp_path):
    done = ring(
        tmp_path,
        ("to_bus: end, x_ohm: 0.4}]", "to_bus: end, r_ohm: 8, x_ohm: 0.4}]\n  min_vm_pu: 0.955"),
        ("max_mw: 1, cost_per_mwh: 5", "max_mw: 0.5, cost_per_mwh: 25"),
        ("cost_per_mwh: 10}", "cost_per_mwh: 10, vm_pu: 0.98}"),
        ("cost_per_mwh: 30}", "cost_per_mwh: 30, vm_pu: 0.98}"),
    )

    assert done.totals.shed_mwh > 1
    assert late(done, "buses", bus="end").vm_pu == pytest.approx(0.955, abs=2e-4)


def test_a_cure_that_just_suffices_is_kept(tmp_path):
    """The generator lacks 0.01 MW of what the cut asks, and the voltage is within tolerance."""

    def with_chp(max_mw):
        return ring(
            tmp_path,
            UNCONTROLLED,
            ("to_bus: spur, x_ohm: 4}", "to_bus: spur, r_ohm: 40, x_ohm: 40}"),
            (
                "  generators:\n  - {name: cheap",
                "  min_vm_pu: 0.97\n  generators:\n  - {name: cheap",
            ),
            ("max_mw: 1, cost_per_mwh: 5", f"max_mw: {max_mw}, cost_per_mwh: 20"),
        )

    needed_mw = late(with_chp(9), "dispatch", resource="chp").p_mw
    assert needed_mw > 1
    done = with_chp(needed_mw - 0.01)

    assert done.totals.violation_periods == 0
    assert late(done, "prices", bus="spur").price == pytest.approx(20, abs=0.01)


def test_what_cannot_be_cured_is_reported_and_leaves_the_market_alone(tmp_path):
    sagging = "{name: spur, load_mw: 5}", "{name: spur, load_mw: 5, load_mvar: 40}"
    done = ring(tmp_path, sagging, NARROW_BAND)

    assert "leaves a voltage band in 24 balancing periods" in str(done.totals.warnings)
    assert "in 24 of them the TSO found no cure" in str(done.totals.warnings)
    assert done.totals.social_cost == pytest.approx(24 * 505)


def test_a_generator_at_its_reactive_limit_lets_its_voltage_go(tmp_path):
    loaded = "{name: b, load_mw: 40}", "{name: b, load_mw: 40, load_mvar: 30}"
    done = ring(tmp_path, loaded, ("cost_per_mwh: 30}", "cost_per_mwh: 30, max_mvar: 10}"))

    assert late(done, "dispatch", resource="dear").q_mvar == pytest.approx(10, abs=1e-4)
    # 20 Mvar more come from a, over 4 ohm in parallel with 8.
    assert late(done, "buses", bus="b").vm_pu == pytest.approx(1 - 20 * 8 / 3 / 110**2, abs=2e-4)


def test_a_meshed_feeder_keeps_to_its_weaker_line(tmp_path):
    """Two thirds of what the far end draws take the line of half the reactance."""
    lines = "to_bus: end, x_ohm: 0.4, rating_mva: 1}, {from_bus: head, to_bus: end, x_ohm: 0.8}]"
    done = ring(
        tmp_path, ("to_bus: end, x_ohm: 0.4}]", lines), ("cost_per_mwh: 5}", "cost_per_mwh: 25}")
    )

    assert late(done, "dispatch", resource="chp").p_mw == pytest.approx(0.5, abs=0.01)
    assert late(done, "branches", branch="head-end").loading_percent == pytest.approx(100, abs=0.5)


# The spur's own load is 12 MW with 12 Mvar, and the town adds 5 MW, on a line of 13 MVA.
REACTIVE_LOAD = [
    ("{name: spur, load_mw: 5}", "{name: spur, load_mw: 12, load_mvar: 12}"),
    ("to_bus: spur, x_ohm: 4}", "to_bus: spur, x_ohm: 0.04, rating_mva: 13}"),
    ("to_bus: c, x_ohm: 4}", "to_bus: c, x_ohm: 0.04}"),
]


@pytest.mark.parametrize(
    "arrangement",
    [
        name if name == "centralised" else pytest.param(name, marks=pytest.mark.slow)
        for name in ARRANGEMENTS
    ],
)
def test_shed_load_relieves_a_branch_of_its_reactive_power_too(arrangement, tmp_path):
    """With the town's import m, the load s that is left has (s + m)² + s² = 13²."""
    done = ring(tmp_path, *REACTIVE_LOAD, arrangement=arrangement)

    import_mw = late(done, "exchange", market="balancing").exchange_mw
    served_mw = (math.sqrt(2 * 13**2 - import_mw**2) - import_mw) / 2
    shed = late(done, "dispatch", operator="tso", resource="shed_load", market="balancing")
    assert shed.p_mw == pytest.approx(12 - served_mw, abs=0.03)
    assert late(done, "branches", branch="c-spur").loading_percent == pytest.approx(100, abs=0.2)


def with_idle_unit(*changes):
    """Put a unit at the spur that is too dear to run for its energy."""
    idle = (
        "  - {name: idle, bus: spur, min_mw: 0.1, max_mw: 0.1, cost_per_mwh: 10,"
        " no_load_cost_per_h: 20, initially_on: false}\n"
    )
    return [*changes, ("  - {name: dear", idle + "  - {name: dear")]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(
            [
                ("{name: spur, load_mw: 5}", "{name: spur, load_mw: 5, load_mvar: 12}"),
                ("to_bus: spur, x_ohm: 4}", "to_bus: spur, x_ohm: 4, rating_mva: 13}"),
            ],
            id="overload",
        ),
        pytest.param(
            [
                ("{name: spur, load_mw: 5}", "{name: spur, load_mw: 5, load_mvar: 40}"),
                NARROW_BAND,
            ],
            id="voltage",
        ),
    ],
)
@pytest.mark.slow
def test_a_unit_is_started_for_its_reactive_power(changes, tmp_path):
    """Its 0.1 MW cure nothing, but once it holds the spur's voltage no Mvar need come from afar."""
    done = ring(tmp_path, *with_idle_unit(*changes))

    units = done.table("dispatch").query("market == 'balancing' and resource == 'idle'")
    assert units.on.all()
    events = done.table("events").query("market == 'balancing'")
    assert not {"shed_load", "overload", "voltage_violation"} & set(events.kind)
