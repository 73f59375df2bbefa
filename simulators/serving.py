"""Runs one simulator in a process of its own."""

import asyncio
import contextlib
import importlib
import json
import os
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.connection import REQUEST, Channel, EndOfRequests
from threadpoolctl import threadpool_limits

from market.logs import get_logger, log_to_stderr
from market.solver.pyomo_helpers import rare_garbage_collection
from scenarios.errors import InputError, did_you_mean
from scenarios.schema.simulators import parse_address
from simulators.base import Simulator
from simulators.failures import SimulatorError

_log = get_logger(__name__)

KINDS = ("clock", "wind", "tso", "dso", "grid", "recorder")
TOKEN_VARIABLE = "COSIM_SIMULATOR_TOKEN"
"""The environment variable with what a started simulator says first, to be told from a stranger."""
_START_TIMEOUT_SECONDS = 24 * 3600
_GREETING_SECONDS = 60
_MAX_GREETING_BYTES = 2**24

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def new_simulator(kind: str) -> mosaik_api_v3.Simulator:
    """Make our simulator of one of the `KINDS`. Raises `InputError` for any other kind."""
    if kind not in KINDS:
        raise InputError(f"unknown simulator '{kind}'. {did_you_mean(kind, KINDS)}")
    module = importlib.import_module(f"simulators.{kind}")
    simulator: mosaik_api_v3.Simulator = getattr(module, kind.capitalize())()
    return simulator


def serve(
    simulator: mosaik_api_v3.Simulator,
    address: str,
    *,
    listen: bool = True,
    folder: str | os.PathLike[str] = ".",
) -> None:
    """Run a simulator in this process for one run, and return when that run has ended.

    The scenario's `simulators` section tells the run where to find it. mosaik's protocol has no
    authentication or encryption, so use loopback or a network that you trust.

    Args:
        simulator: Any mosaik simulator, such as a `RuleBasedDso`.
        address: `HOST:PORT`.
        listen: Whether to wait at the address, for up to a day, until a run connects. A connection
            that does not begin as a run does is dropped. If false, connect to a run that listens
            there.
        folder: The folder within which a recorder may write. Default: the current one.

    Raises:
        InputError: If `address` is not of the form `HOST:PORT`, or `folder` is no folder.
        SimulatorError: If no run comes within a day, or the run breaks off its connection.

    Example:
        >>> serve(RuleBasedDso(rule), "127.0.0.1:5678")
    """
    host, port = parse_address(address)
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder. Create it, or give another --folder.")
    if isinstance(simulator, Simulator):
        simulator.writes_within = Path(folder).resolve()
    _take_part(simulator, _await_run(host, port) if listen else asyncio.open_connection(host, port))


def serve_parent(kind: str, address: str, log_level: str) -> None:
    """Run one of our simulators for the run that has started this process."""

    async def call() -> Streams:
        reader, writer = await asyncio.open_connection(*parse_address(address))
        writer.write(os.environ[TOKEN_VARIABLE].encode())
        return reader, writer

    log_to_stderr(int(log_level))
    # The run that started this process reports whatever has ended it.
    with contextlib.suppress(KeyboardInterrupt, ConnectionError, SimulatorError):
        _take_part(new_simulator(kind), call())


async def listen_for(
    host: str, port: int, greet: Callable[[asyncio.StreamReader], Awaitable[Any]]
) -> tuple[asyncio.Server, "asyncio.Future[Streams]"]:
    """Start a server, and return it with the future of the first connection that `greet` accepts.

    `greet` returns the reader to go on with, or raises `ValueError`. Connections are heard side by
    side, so one that stays silent holds up no other.
    """
    accepted: asyncio.Future[Streams] = asyncio.Future()

    async def hear(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            greeted = await asyncio.wait_for(greet(reader), _GREETING_SECONDS)
            accepted.set_result((greeted, writer))
        except (OSError, EOFError, ValueError, asyncio.InvalidStateError, asyncio.CancelledError):
            _log.info("Dropped a connection that is no part of the run")
            writer.close()

    return await asyncio.start_server(hear, host, port), accepted


def _take_part(simulator: mosaik_api_v3.Simulator, connecting: Awaitable[Streams]) -> None:
    """Answer a run's requests on a connection, until it says stop."""

    async def session() -> None:
        compliant = mosaik_api_v3.check_api_compliance(simulator)
        channel = Channel(*await connecting)
        try:
            await mosaik_api_v3.run_simulator(channel, simulator, api_compliant=compliant)
        except EndOfRequests:
            raise SimulatorError("the run closed its connection before it had ended.") from None
        finally:
            with contextlib.suppress(ConnectionError):
                await channel.close()

    with threadpool_limits(1), rare_garbage_collection():
        asyncio.run(session())


async def _await_run(host: str, port: int) -> Streams:
    server, accepted = await listen_for(host, port, _read_init)
    _log.info("Listening at %s:%d", host, port)
    try:
        return await asyncio.wait_for(accepted, _START_TIMEOUT_SECONDS)
    except TimeoutError:
        raise SimulatorError(f"no run has connected to {host}:{port} within a day.") from None
    finally:
        server.close()


async def _read_init(reader: asyncio.StreamReader) -> "_Rewound":
    """Read a connection's first message, and raise `ValueError` unless it is mosaik's `init`."""
    head = await reader.readexactly(4)
    size = int.from_bytes(head)
    if size > _MAX_GREETING_BYTES:
        raise ValueError("too long")
    body = await reader.readexactly(size)
    with contextlib.suppress(RecursionError):
        match json.loads(body):
            case [kind, int(), ["init", [str()], {"time_resolution": _}]] if kind == REQUEST:
                return _Rewound(reader, head, body)
    raise ValueError("no init")


class _Rewound:
    """Stands in for a reader, and first gives again the pieces that were read from it."""

    def __init__(self, reader: asyncio.StreamReader, *pieces: bytes) -> None:
        self._reader = reader
        self._pieces = list(pieces)

    async def readexactly(self, size: int) -> bytes:
        """Return the next piece."""
        try:
            return self._pieces.pop(0) if self._pieces else await self._reader.readexactly(size)
        except ConnectionError as error:  # which mosaik's channel would wait on for ever
            raise asyncio.IncompleteReadError(b"", size) from error
