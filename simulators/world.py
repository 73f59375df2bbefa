"""Starts the simulators and connects them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mosaik

from market.arrangements.dso_leader import most_exchanges
from market.modelling import rare_garbage_collection
from scenarios.system import TSO, System
from simulators.base import Inputs, Simulator
from simulators.inspection import most_passes

_SIMULATORS: Any = {
    name: {"python": f"simulators.{module}:{name}"}
    for name, module in (
        ("Clock", "clock"),
        ("Wind", "wind"),
        ("Tso", "tso"),
        ("Dso", "dso"),
        ("Grid", "grid"),
        ("Recorder", "recorder"),
        ("Observer", "world"),
    )
}


class Observer(Simulator):
    """Tells the caller how far the run has come. It alone must stay in the caller's process."""

    model, parameters, attributes = "Observer", ["report"], ["recorded_minutes"]

    def set_up(self, **parameters: Any) -> None:
        self._report = parameters["report"]

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        for minutes in inputs.get("recorded_minutes", {}).values():
            self._report(minutes)
        return {}


@rare_garbage_collection()
def simulate(
    system: System, arrangement: str, folder: Path, report: Callable[[float], None]
) -> None:
    """Run to the end, write the tables into `folder`, and report the share that is done."""
    calendar, rules = system.calendar.message(), system.rules.message()
    tso_system, dso_systems = system.tso.message(), [dso.message() for dso in system.dsos]
    end_minute = system.calendar.whole.end_minute
    networks = {TSO: system.tso.network, **{dso.name: dso.feeder.network for dso in system.dsos}}
    regulation = system.regulation.message()

    passes = most_passes(system.correction_limit)

    with mosaik.World(
        _SIMULATORS,
        time_resolution=60.0,
        # Three rounds may share a minute.
        max_loop_iterations=3 * passes * (most_exchanges(len(system.dsos), system.rules) + 2),
        skip_greetings=True,
        configure_logging=False,
    ) as world:

        def start(name: str, **parameters: Any) -> Any:
            return getattr(world.start(name), name)(**parameters)

        clock = start("Clock", calendar=calendar, timeline=system.timeline.message())
        wind = start("Wind", system=system.wind.message(), calendar=calendar)
        with world.group():
            previews = system.previews and any(network.branches for network in networks.values())
            tso = start(
                "Tso",
                system=tso_system,
                calendar=calendar,
                regulation=regulation,
                arrangement=arrangement,
                previews=previews,
            )
            dsos = [start("Dso", system=dso, calendar=calendar, rules=rules) for dso in dso_systems]
            grid = start(
                "Grid", tso=tso_system, dsos=dso_systems, correction_limit=system.correction_limit
            )
        recorder = start(
            "Recorder",
            folder=str(folder),
            calendar=calendar,
            tso=tso_system,
            networks={name: network.message() for name, network in networks.items()},
            price_band=regulation if arrangement == "tso_leader" else None,
        )
        observer = start("Observer", report=lambda minutes: report(minutes / end_minute))

        world.connect(clock, wind, "notices")
        world.connect(clock, recorder, "deliveries")
        for listener in (tso, *dsos, recorder):
            world.connect(wind, listener, "outlooks")
        for connection, dso in zip(tso.children, dsos, strict=True):
            world.connect(connection, dso, "letters")
            world.connect(dso, tso, "responses", weak=True)
        for meter, operator in zip(grid.children, (tso, *dsos), strict=True):
            world.connect(operator, grid, "injections")
            world.connect(meter, operator, "checks", weak=True)
        world.connect(tso, recorder, ("results", "tso_results"))
        for dso in dsos:
            world.connect(dso, recorder, ("results", "dso_results"))
        world.connect(grid, recorder, "flows")
        world.connect(recorder, observer, "recorded_minutes")
        world.set_initial_event(clock.sid)
        world.run(until=end_minute, print_progress=False)
