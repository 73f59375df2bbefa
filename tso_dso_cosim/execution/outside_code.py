"""What takes part in a run and is not this program's: own DSOs, plug-ins and served simulators."""

import ipaddress
from collections.abc import Iterator, Mapping

from market.arrangements import registry
from scenarios.errors import Key
from scenarios.loading import BuiltScenario
from scenarios.schema.simulators import Simulators, parse_address
from simulators.serving import KINDS
from simulators.world import OwnDsos
from tso_dso_cosim.execution.code_digest import code_digest

Digests = Mapping[str, str | None]
"""The digest of each piece of outside code by its description, or `None` if it cannot be seen."""


def outside_code(places: Simulators, arrangement: str, own_dsos: OwnDsos) -> dict[str, str | None]:
    """Return the `Digests` of a run."""
    digests: dict[str, str | None] = {
        f"the served simulator '{key[-1] if key[1] == 'dsos' else key[1]}'": None
        for key, _ in _served(places)
        if not (key[1] == "dsos" and key[-1] in own_dsos)
    }
    for name in dict.fromkeys(registry.by_market(arrangement).values()):
        if name not in registry.BUILT_IN:
            digests[f"the arrangement '{name}'"] = code_digest(registry.arrangement(name))
    return digests | {f"your own DSO '{name}'": code_digest(dso) for name, dso in own_dsos.items()}


def doubts(before: Digests, now: Digests) -> Iterator[str]:
    """Describe each piece of outside code that is not known to be as it was."""
    for name in {**before, **now}:
        if name not in now:
            yield f"{name} took part and now does not"
        elif name not in before:
            yield f"{name} is not on record as having taken part"
        elif before[name] is None or now[name] is None:
            yield f"{name} cannot be checked for changes"
        elif before[name] != now[name]:
            yield f"{name} has changed, in its code, its data or a file that it names"


def consent_needed(loaded: BuiltScenario) -> list[str]:
    """Return a message for each simulator that a scenario names beyond this machine's loopback."""
    return [
        loaded.source.locate(
            key,
            f"{address} is beyond loopback. A run would send data there, unencrypted, and trust "
            "the answers. To allow that, pass --allow-remote (in Python, allow_remote=True).",
        )
        for key, address in _served(loaded.system.simulators)
        if not _is_loopback(parse_address(address)[0])
    ]


def unsplittable(loaded: BuiltScenario, own_dsos: OwnDsos) -> list[str]:
    """Return a message for each simulator that cannot take part in several stretches at once."""
    cause = "takes part in one simulation, and each stretch is one of its own"
    remedy = "Leave out stretch_days, to run in one piece."
    return [
        *(
            loaded.source.locate(key, f"the simulator at {address} {cause}. {remedy}")
            for key, address in _served(loaded.system.simulators)
        ),
        *(f"your own DSO '{name}' {cause}. {remedy}" for name in own_dsos),
    ]


def _served(places: Simulators) -> Iterator[tuple[Key, str]]:
    """Yield the scenario key and the address of each simulator that somebody else starts."""
    named: dict[Key, str] = {(kind,): getattr(places, kind) for kind in KINDS if kind != "dso"}
    named |= {("dsos", name): place for name, place in places.dsos.items()}
    if places.wind_feed:
        named["wind_feed", "address"] = places.wind_feed.address
    for key, place in named.items():
        if place not in ("inline", "process"):
            yield ("simulators", *key), place


def _is_loopback(host: str) -> bool:
    """Judge a host by its spelling, since to look a name up would already send it out."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
