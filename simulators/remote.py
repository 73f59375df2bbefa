"""Simulators in other processes: started or reached, and watched in case they die or hang."""

import asyncio
import contextlib
import os
import secrets
import subprocess
import sys
from pathlib import Path
from typing import Any

from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel, RemoteException

from market.logs import get_logger, stderr_level
from scenarios.schema.simulators import parse_address
from simulators.failures import SimulatorError
from simulators.serving import TOKEN_VARIABLE, Streams, listen_for

_log = get_logger(__name__)

_LOOPBACK = "127.0.0.1"
_START_SECONDS = 120
_CONNECT_SECONDS = 15
_STOP_SECONDS = 2
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[4:]; "
    "from simulators.serving import serve_parent; serve_parent(*sys.argv[1:4])"
)
"""The path is set only once Python has started, so that nothing on it is run as part of that."""


class RemoteStarter(Starter):
    """A mosaik starter for a simulator in another process.

    `place` is `process`, which starts our simulator of this `kind`, or the `HOST:PORT` at which one
    listens. `label` names it in messages, and `timeout_s` limits the wait for each answer.
    """

    api_version = None

    def __init__(self, kind: str, label: str, place: str, timeout_s: float) -> None:
        self._kind = kind
        self._label = label
        self._place = place
        self._timeout_s = timeout_s
        self.process: subprocess.Popen[bytes] | None = None

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """Match no entry of a mosaik configuration: this starter is only made directly."""
        return None

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> RemoteProxy:
        """Start or reach the simulator, and return its proxy. Raises `SimulatorError` if not."""
        if self._place == "process":
            streams = await self._spawn()
            _log.info("Started the simulator '%s' in a process of its own", self._label)
        else:
            streams = await self._connect()
            _log.info("Reached the simulator '%s' at %s", self._label, self._place)
        return _WatchedProxy(
            Channel(*streams, name=sim_id), mosaik_remote, self._label, self._timeout_s
        )

    def end(self) -> None:
        """Kill the process that this starter started, if there is one."""
        if self.process:
            self.process.kill()
            self.process.wait()

    async def _spawn(self) -> Streams:
        """Start a child process, and wait for it to connect to a free loopback port."""
        token = secrets.token_hex()

        async def greet(reader: asyncio.StreamReader) -> asyncio.StreamReader:
            if await reader.readexactly(len(token)) != token.encode():
                raise ValueError("not our process")
            return reader

        server, connected = await listen_for(_LOOPBACK, 0, greet)
        address = f"{_LOOPBACK}:{server.sockets[0].getsockname()[1]}"
        arguments = [self._kind, address, str(stderr_level()), *_import_path()]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *arguments],
            env=environment | {TOKEN_VARIABLE: token},
        )
        try:
            for _ in range(10 * _START_SECONDS):
                await asyncio.wait([connected], timeout=0.1)
                if connected.done():
                    return connected.result()
                if self.process.poll() is not None:
                    break
        finally:
            server.close()
        raise SimulatorError(f"the process of the simulator '{self._label}' did not start.")

    async def _connect(self) -> Streams:
        """Connect to a simulator that listens, and keep trying, since it may still be starting."""
        host, port = parse_address(self._place)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(self._timeout_s, _CONNECT_SECONDS)):
                while True:
                    with contextlib.suppress(OSError):
                        return await asyncio.open_connection(host, port)
                    await asyncio.sleep(0.2)
        raise SimulatorError(f"the simulator '{self._label}' is not listening at {self._place}.")


def _import_path() -> list[str]:
    """Return this process's import path for a child, with the working folder last if it is on it.

    A plug-in there is still found, but no file there takes the place of a library.
    """
    home = Path(__file__).resolve().parents[1]
    here = Path.cwd().resolve()
    folders = [Path(entry).resolve() for entry in sys.path]
    folders = folders if home in folders else [home, *folders]
    return [str(folder) for folder in sorted(folders, key=lambda folder: folder == here != home)]


class _WatchedProxy(RemoteProxy):
    """A proxy that raises `SimulatorError` if its simulator fails, dies or stays silent.

    mosaik's own would wait for ever on a silent simulator, and only log one that fails.
    """

    def __init__(self, channel: Channel, remote: Any, label: str, timeout_s: float) -> None:
        super().__init__(channel, remote)
        self._label = label
        self._timeout_s = timeout_s

    async def send(self, request: Any) -> Any:
        try:
            return await asyncio.wait_for(super().send(request), self._timeout_s)
        except TimeoutError:
            cause = f"gave no answer in {self._timeout_s:g} s (simulators.timeout_s)"
        except RemoteException as error:
            cause = f"failed with {error.remote_type}: {error.remote_msg}"
        except Exception:  # a closed connection shows in many ways
            cause = "has died, or closed its connection"
        raise SimulatorError(f"the simulator '{self._label}' {cause}.")

    async def stop(self) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(super().stop(), _STOP_SECONDS)
