"""A grid as its source describes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from market.data.network import Bus, Network
from market.data.voltage_controls import SwitchedShunt, VoltageControls
from scenarios.calendar import Calendar
from scenarios.errors import Key, KeyedError, did_you_mean

ResourceKind = Literal[
    "generators", "wind_farms", "pv", "static_generators", "storage", "flexible_loads", "dc_lines"
]
Shape = Callable[[Calendar], NDArray[np.float64]]
"""A profile that gives its value in each balancing period of a calendar."""


@dataclass(frozen=True)
class GridResource:
    """A resource that comes with a grid, and is not listed in the scenario."""

    kind: ResourceKind
    keys: dict[str, Any]
    """Its data under a scenario's keys. A key is absent if the source gives no value for it."""
    is_slack: bool = False
    """Whether it is a slack, which in a feeder stands for the connection and is no resource."""
    fault: str | None = None
    """Why it cannot be used, as words that follow "has". This is an error only if it is used."""
    fixed_mvar: float | None = None
    """The reactive output of a generator that holds no voltage."""
    load_mw: float = 0.0
    """How much of its bus's load a flexible load replaces, if it is used."""


@dataclass(frozen=True)
class LoadProfile:
    """The power that follows one of the grid's own shapes, by bus."""

    shape: str
    mw: list[float]
    mvar: list[float]


@dataclass(frozen=True)
class GridData:
    """A network with the loads, resources and profiles that its source gives.

    Buses go by their index in `network.buses`.

    Attributes:
        network: The buses and branches, in per unit on `BASE_MVA`.
        places: The index for each bus name. Buses joined by a closed switch share one.
        load_mw: The active load at each bus.
        load_mvar: The reactive load at each bus.
        voltage_kv: The nominal voltage of each bus, or 0 where the source does not say.
        setpoints_pu: The voltage setpoint at each bus that has one.
        limits_mvar: The lower and upper reactive limits of the source's generators, summed by bus.
        dispatch_mva: Each resource's bus and injection in the source's own power flow.
        resources: The generators, plants and stores in service.
        other_slacks: The slack buses other than the network's root.
        link_mw: What DC lines take from each bus in that power flow, less what they deliver.
        areas: The names of the buses in each of the source's areas.
        reserve: The shapes, in MW, of the source's reserve requirement, by direction.
        shapes: The source's own profiles, by name.
        load_profiles: The load, split by the shape that it follows, if the source has shapes.
        controls: The tap changers that have a range, and the shunts.
        transformers: The branches that are transformers.
        control_notes: Which taps and shunts cannot be moved, for the user of a transmission grid.
        notes: What was assumed or left out, for the user.
        files: Each file that was read, if the source is a folder. They are a run's inputs.
    """

    network: Network
    places: dict[str, int]
    load_mw: list[float]
    load_mvar: list[float]
    voltage_kv: list[float]
    setpoints_pu: dict[int, float] = field(default_factory=dict)
    limits_mvar: dict[int, tuple[float, float]] = field(default_factory=dict)
    dispatch_mva: list[tuple[int, complex]] = field(default_factory=list)
    resources: list[GridResource] = field(default_factory=list)
    other_slacks: list[int] = field(default_factory=list)
    link_mw: dict[int, float] = field(default_factory=dict)
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    load_profiles: list[LoadProfile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    areas: dict[str, list[str]] = field(default_factory=dict)
    reserve: dict[str, str] = field(default_factory=dict)
    controls: VoltageControls = field(default_factory=VoltageControls)
    transformers: list[int] = field(default_factory=list)
    control_notes: list[str] = field(default_factory=list)

    def place(self, name: str | None, key: Key) -> int:
        """Return the index of a named bus, or raise a `KeyedError` at `key`.

        The name may be `None` on a grid that has a single bus.
        """
        if name is None and len(self.places) == 1:
            return 0
        if name is None:
            raise KeyedError(
                key, f"a bus is required on this grid. {did_you_mean('', self.places)}"
            )
        if name not in self.places:
            raise KeyedError(key, f"unknown bus '{name}'. {did_you_mean(name, self.places)}")
        return self.places[name]


def voltage_limits(min_pu: float, max_pu: float) -> dict[str, Any]:
    """Return those of a source's voltage limits that are real ones, as arguments for `Bus`.

    Sources write 0 and 2 for "no limit", and pin a slack with two equal limits.
    """
    given = {"min_vm_pu": min_pu, "max_vm_pu": max_pu}
    limits = {name: vm_pu for name, vm_pu in given.items() if 0 < vm_pu < 2}
    return {} if limits.get("min_vm_pu", 0) >= limits.get("max_vm_pu", 2) else limits


def buses_by_area(area_of_bus: Mapping[str, str]) -> dict[str, list[str]]:
    """Turn each bus's area into each area's buses."""
    areas: dict[str, list[str]] = {}
    for bus, area in area_of_bus.items():
        areas.setdefault(area, []).append(bus)
    return areas


def largest_part(network: Network) -> set[int]:
    """Return the buses of the largest part that branches connect, or of the first of several."""
    largest: list[int] = max(network.parts(), key=len)
    return set(largest)


def switched_in(buses: list[Bus]) -> list[SwitchedShunt]:
    """Return each bus's susceptance as one step that is switched in, where none are given."""
    return [
        SwitchedShunt(
            name=f"shunt_{bus.name}",
            bus=n,
            position=1,
            min_position=0,
            max_position=1,
            step_mvar=-bus.shunt_mvar,
        )
        for n, bus in enumerate(buses)
        if bus.shunt_mvar
    ]


def counted(count: int, noun: str, plural: str = "") -> str:
    """Write a count with its noun, as in "1 branch" and "2 branches"."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def sum_limits_by_bus(ranges: list[tuple[int, float, float]]) -> dict[int, tuple[float, float]]:
    """Add up ranges, each a bus with a lower and an upper limit, into one range for each bus."""
    limits: dict[int, tuple[float, float]] = {}
    for bus, lower, upper in ranges:
        total_lower, total_upper = limits.get(bus, (0, 0))
        limits[bus] = total_lower + lower, total_upper + upper
    return limits
