"""The mosaik world of a run: it starts the simulators, connects them and runs them."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import mosaik_api_v3
from mosaik.async_scenario import AsyncWorld
from mosaik.exceptions import ScenarioError
from mosaik.starters import PythonStarter, Starter
from threadpoolctl import threadpool_limits

from market.arrangements.dso_leader import max_message_rounds
from market.arrangements.registry import tso_led_markets
from market.solver.pyomo_helpers import rare_garbage_collection
from scenarios.errors import InputError, did_you_mean
from scenarios.system import TSO, System
from simulators.ac_check.violations import max_passes
from simulators.base import Inputs, Simulator, received
from simulators.failures import FAILED_ROUND, RoundError, SavedRound, SimulatorError
from simulators.recording.checkpoint import CHECKPOINT, CHECKPOINT_FORMAT_VERSION, read_checkpoint
from simulators.recording.own_files import write_own
from simulators.recording.rows import Recorded
from simulators.remote import RemoteStarter
from simulators.serving import new_simulator

OwnDsos = Mapping[str, mosaik_api_v3.Simulator]
"""A user's own simulators, by the name of the DSO that each stands in for."""


class Observer(Simulator):
    """The simulator that reports a run's progress, and ends the run if an operator fails.

    It is handed a callback, so it alone must stay in the caller's process.
    """

    model = "Observer"
    parameters = ["report", "folder"]
    attributes = ["recorded_minutes", "failures"]

    def set_up(self, **parameters: Any) -> None:
        self._report = parameters["report"]
        self._folder = parameters["folder"]

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        if failures := received(inputs, "failures", SavedRound):
            # The choice among several must not depend on the order in which they arrived.
            failed = min(failures, key=lambda failure: failure.error)
            path = self._folder / FAILED_ROUND
            write_own(path, failed.model_dump_json())
            raise RoundError(f"{failed.error} To replay it: cosim replay {path}")
        for minutes in inputs.get("recorded_minutes", {}).values():
            self._report(minutes)
        return {}


def parameters_of(system: System, arrangement: str, folder: Path) -> dict[str, Any]:
    """Return the parameters of each simulator's entity, by kind, and under `dsos` by name.

    If `folder` has a checkpoint, they resume the run from there.
    """
    checkpoint = read_checkpoint(folder)
    if checkpoint and checkpoint.format_version != CHECKPOINT_FORMAT_VERSION:
        raise InputError(
            f"{folder / CHECKPOINT}: another version of this program wrote it, and kept other "
            "things over midnight. Choose an empty folder, to start anew."
        )
    memories = checkpoint.memories if checkpoint else {}
    calendar = system.calendar.message()
    networks = {TSO: system.tso.network, **{dso.name: dso.feeder.network for dso in system.dsos}}
    tso = system.tso.message()
    dsos = {dso.name: dso.message() for dso in system.dsos}
    recorded = Recorded(
        calendar=system.calendar,
        regulation=system.regulation,
        tso=system.tso,
        networks=networks,
        dsos=system.dsos,
    )
    return {
        "clock": {
            "calendar": calendar,
            "timeline": system.timeline.message(),
            "after_minute": checkpoint and checkpoint.minute,
        },
        "wind": {"system": system.wind.message(), "calendar": calendar},
        "tso": {
            "system": tso,
            "calendar": calendar,
            "regulation": system.regulation.message(),
            "arrangement": arrangement,
            "previews": system.needs_previews,
            "memory": memories.get(TSO),
        },
        "dsos": {
            name: {
                "system": dso,
                "calendar": calendar,
                "rules": system.rules.message(),
                "memory": memories.get(name),
            }
            for name, dso in dsos.items()
        },
        "grid": {
            "tso": tso,
            "dsos": list(dsos.values()),
            "correction_limit": system.correction_limit,
        },
        "recorder": {
            "folder": str(folder.resolve()),
            "system": recorded.message(),
            "led": tso_led_markets(arrangement),
            "checkpoint": checkpoint and checkpoint.message(),
        },
    }


def simulate(
    system: System,
    arrangement: str,
    folder: Path,
    report: Callable[[float], None],
    own_dsos: OwnDsos | None = None,
    days: range | None = None,
) -> None:
    """Run these days, by default all, from the checkpoint in `folder` if it has one.

    The first begins in the system's initial state, with the whole run's weather and outages.
    `report` is called after each balancing round, with the share of the days that is done. Raises
    `RoundError` if a round cannot be solved, and `SimulatorError` if a simulator fails.
    """
    days = days or range(len(system.calendar.days))
    system = system.replace(calendar=system.calendar.starting_on(days[0]))
    start_minute = system.calendar.days[days[0]].start_minute
    end_minute = system.calendar.days[days[-1]].end_minute
    interrupted = threading.Event()

    def report_minutes(minutes: int) -> None:
        if interrupted.is_set():
            raise SimulatorError("the run was interrupted.")
        report((minutes - start_minute) / (end_minute - start_minute))

    def run_world() -> None:
        world = _World(system, own_dsos or {}, end_minute)
        try:
            with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
                runner.run(
                    world.run(parameters_of(system, arrangement, folder), folder, report_minutes)
                )
        finally:
            for starter in world.remote:
                starter.end()

    # One thread for linear algebra: more only fight for the cores, and change the rounding.
    with threadpool_limits(1), rare_garbage_collection():
        if not _in_event_loop():
            run_world()
        else:
            with ThreadPoolExecutor(1) as thread:
                try:
                    thread.submit(run_world).result()
                finally:
                    interrupted.set()
    checkpoint = read_checkpoint(folder)
    if not checkpoint or checkpoint.days < days.stop:
        raise SimulatorError("the simulators fell silent before the last day was recorded.")


def _in_event_loop() -> bool:
    """Say whether an asyncio loop is running, as in a notebook. Ours then needs its own thread."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


class _World:
    """One run's mosaik world. The caller must end the starters in `remote` afterwards."""

    def __init__(self, system: System, own_dsos: OwnDsos, end_minute: int) -> None:
        self._system = system
        self._end_minute = end_minute
        self._places = system.simulators
        self._own_dsos = own_dsos
        self.remote: list[RemoteStarter] = []

    async def run(
        self, parameters: dict[str, Any], folder: Path, report_minutes: Callable[[int], None]
    ) -> None:
        """Start and connect all the simulators, and step them to the world's end."""
        system = self._system
        places = self._places
        # A pass may be cleared three times, with a few messages before and after each.
        exchanges = 3 * (max_message_rounds(len(system.dsos), system.rules) + 6)
        self._world = world = AsyncWorld(
            time_resolution=60.0,
            # Three rounds may share a minute.
            max_loop_iterations=3 * max_passes(system.correction_limit) * exchanges,
            skip_greetings=True,
            configure_logging=False,
        )

        async def start(kind: str) -> Any:
            return await self._start(kind, kind, getattr(places, kind), parameters[kind])

        async with world:
            clock = await start("clock")
            wind = await start("wind")
            with world.group():
                tso = await start("tso")
                dsos = [
                    await self._start("dso", name, places.dsos.get(name, "inline"), dso_parameters)
                    for name, dso_parameters in parameters["dsos"].items()
                ]
                grid = await start("grid")
            recorder = await start("recorder")
            factory: Any = await world.start(PythonStarter(Observer), "observer")
            observer = await factory.Observer(report=report_minutes, folder=folder)

            connect(world, clock, wind, tso, dsos, grid, recorder)
            world.connect(recorder, observer, "recorded_minutes")
            for operator in (tso, *dsos):
                world.connect(operator, observer, "failures")
            await self._connect_wind_feed(wind)
            await world.run(until=self._end_minute, print_progress=False)

    async def _start(self, kind: str, label: str, place: str, parameters: dict[str, Any]) -> Any:
        """Start a simulator inline or at its `place`, and return its entity."""
        starter: Starter
        own = self._own_dsos.get(label) if kind == "dso" else None
        if own or place == "inline":
            make: Any = lambda: own or new_simulator(kind)  # noqa: E731
            starter = PythonStarter(make)
        else:
            starter = RemoteStarter(kind, label, place, self._places.timeout_s)
            self.remote.append(starter)
        number = list(self._system.tso.dso_buses).index(label) if kind == "dso" else 0
        factory = await self._world.start(starter, f"{kind}-{number}")
        return await getattr(factory, kind.capitalize())(**parameters)

    async def _connect_wind_feed(self, wind: Any) -> None:
        """Connect the scenario's external source of wind outcomes, if any, to the farms."""
        if feed := self._places.wind_feed:
            starter = RemoteStarter("", "wind_feed", feed.address, self._places.timeout_s)
            factory = await self._world.start(starter, "wind_feed", **feed.init)
            # Any other name would have the scenario call a method of mosaik's or the simulator's.
            if feed.model not in factory.models:
                cause = f"has no model '{feed.model}'. {did_you_mean(feed.model, factory.models)}"
                raise SimulatorError(f"the simulator 'wind_feed' {cause}")
            try:
                source = await getattr(factory, feed.model)(**feed.parameters)
                for farm, entity in zip(self._system.wind.farms, wind.children, strict=True):
                    if farm.name in feed.farms:
                        self._world.connect(source, entity, (feed.farms[farm.name], "available_mw"))
            except (AttributeError, ScenarioError) as error:
                raise SimulatorError(f"the simulator 'wind_feed' does not fit: {error}") from error


def connect(
    world: Any, clock: Any, wind: Any, tso: Any, dsos: list[Any], grid: Any, recorder: Any
) -> None:
    """Connect the entities of a run's simulators in a mosaik world, and schedule the first step.

    The simulators of `tso`, `dsos` and `grid` must have been started in one `world.group()`, since
    they answer each other in a same-time loop. docs/simulators.md has a full example.

    Args:
        world: The mosaik `World` or `AsyncWorld` in which the simulators were started.
        clock: The `Clock` entity.
        wind: The `Wind` entity.
        tso: The `Tso` entity.
        dsos: The `Dso` entities, in the order in which `simulator_parameters` lists them.
        grid: The `Grid` entity.
        recorder: The `Recorder` entity.

    Raises:
        ValueError: If `dsos` is not as long as the TSO's and the grid's lists of DSOs.
    """
    world.connect(clock, wind, "notices")
    world.connect(clock, recorder, "deliveries")
    for listener in (tso, *dsos, recorder):
        world.connect(wind, listener, "outlooks")
    for connection, dso in zip(tso.children, dsos, strict=True):
        world.connect(connection, dso, "letters")
        world.connect(dso, tso, "responses", weak=True)
        world.connect(dso, recorder, ("results", "dso_results"))
    for meter, operator in zip(grid.children, (tso, *dsos), strict=True):
        world.connect(operator, grid, "injections")
        world.connect(meter, operator, "checks", weak=True)
    world.connect(tso, recorder, ("results", "tso_results"))
    world.connect(grid, recorder, "flows")
    world.set_initial_event(clock.sid)
