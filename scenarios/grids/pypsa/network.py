"""Converts a PyPSA network to a grid.

PyPSA's models are described in Brown, Hörsch and Schlachtberger (2018), "PyPSA: Python for Power
System Analysis", Journal of Open Research Software 6(1).
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from market.data.network import Branch, Bus, Network
from market.data.voltage_controls import VoltageControls
from scenarios import limits
from scenarios.errors import InputError
from scenarios.grids.grid import (
    GridData,
    GridResource,
    LoadProfile,
    buses_by_area,
    largest_part,
    switched_in,
    voltage_limits,
)
from scenarios.grids.pypsa import resources
from scenarios.grids.pypsa.branches import StandardTypes, build_line, build_transformer
from scenarios.grids.pypsa.files import Source
from scenarios.grids.pypsa.snapshots import Snapshots
from scenarios.grids.pypsa.tables import Component, Numbers
from scenarios.naming import make_unique

_ELECTRIC = {"ac", "dc", "electricity", "elec", "low voltage"}
"""The carriers of buses that belong to the grid even without a line or a transformer."""
_BRANCHES = ("lines", "transformers")


def from_pypsa(source: Source) -> GridData:
    """Convert the electric part of a network. Its own power flow is that of the highest load."""
    return _Converter(source).grid()


class _Converter:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._changes = Counter[str]()
        self._snapshots = Snapshots(source)
        self._all_buses = {bus.name: bus for bus in self._active("buses")}
        wired = {
            branch.bus(end, self._all_buses)
            for kind in _BRANCHES
            for branch in self._active(kind)
            for end in ("bus0", "bus1")
        }
        self._buses = [
            bus
            for name, bus in self._all_buses.items()
            if name in wired or bus.text("carrier", "AC").lower() in _ELECTRIC
        ]
        if not self._buses:
            raise InputError(f"{source.path}: no bus is electric. Give one the carrier AC.")
        self._places = {bus.name: n for n, bus in enumerate(self._buses)}
        self._voltage_kv = [bus.static("v_nom", 1) for bus in self._buses]
        for bus, kv in zip(self._buses, self._voltage_kv, strict=True):
            if kv < 1e-3:
                raise bus.error(f"v_nom is {kv:g}. Write the nominal voltage in kV.")

    def grid(self) -> GridData:
        """Return the grid, with a note on all that is changed or left out."""
        branches, transformers = self._build_branches()
        network = Network(buses=self._build_buses(), branches=branches)
        grid = GridData(network, self._places, [], [], self._voltage_kv, transformers=transformers)
        grid = replace(grid, controls=VoltageControls(shunts=switched_in(network.buses)))
        grid, peak = self._with_loads(grid)
        grid = self._with_stores_and_links(self._with_generators(grid, peak), peak)
        notes = [*self._snapshots.notes(), *grid.notes]
        notes += [f"{count} of its {what}." for what, count in self._changes.items()]
        for kind, table in self._source.tables.items():
            if kind in ("global_constraints", "processes") and table.rows:
                notes.append(f"its {kind} are left out: {', '.join(list(table.rows)[:5])}.")
            notes += [f"the {what} of its {kind} are left out." for what in sorted(table.unread)]
        countries = {bus.name: bus.text("country") for bus in self._buses if bus.has("country")}
        grid = replace(grid, shapes=self._snapshots.shapes, areas=buses_by_area(countries))
        return replace(grid, notes=notes, files=self._source.files)

    def _active(self, kind: str) -> list[Component]:
        table = self._source.tables[kind]
        rows = [Component(table, name, self._changes) for name in table.rows]
        return [row for row in rows if row.flag("active", True)]

    def _placed(self, kind: str) -> list[tuple[Component, int]]:
        """Return the active components on electric buses, each with the index of its bus."""
        placed = []
        for row in self._active(kind):
            bus = row.bus("bus", self._all_buses)
            if bus in self._places:
                placed.append((row, self._places[bus]))
            else:
                row.note("are on no electric bus, and are left out")
        return placed

    def _build_buses(self) -> list[Bus]:
        shunts_mva = defaultdict[int, complex](complex)
        for shunt, n in self._placed("shunt_impedances"):
            siemens = complex(shunt.static("g"), -shunt.static("b"))
            shunts_mva[n] += siemens * self._voltage_kv[n] ** 2
        return [
            Bus(
                name=bus.name,
                shunt_mw=shunts_mva[n].real,
                shunt_mvar=shunts_mva[n].imag,
                **voltage_limits(
                    bus.static("v_mag_pu_min"),
                    bus.static("v_mag_pu_max", math.inf, may_be_infinite=True),
                ),
            )
            for n, bus in enumerate(self._buses)
        ]

    def _build_branches(self) -> tuple[list[Branch], list[int]]:
        """Return the branches, and the indices of those that are transformers."""
        types = StandardTypes(self._source)
        rows = [row for kind in _BRANCHES for row in self._active(kind)]
        names = make_unique([f"{row.text('bus0')}-{row.text('bus1')}" for row in rows])
        branches: list[Branch] = []
        transformers = []
        for row, name in zip(rows, names, strict=True):
            start, end = (self._places[row.text(side)] for side in ("bus0", "bus1"))
            place = {"name": name, "from_bus": start, "to_bus": end}
            if row.text("type") and not row.static("num_parallel", 1):
                row.note("have no circuit, with a num_parallel of 0, and are left out")
            elif row.table.kind == "lines":
                is_dc = self._buses[start].text("carrier") == "DC"
                branches.append(build_line(row, types, self._voltage_kv[start], is_dc, **place))
            else:
                transformers.append(len(branches))
                branches.append(build_transformer(row, types, **place))
        return branches, transformers

    def _with_loads(self, grid: GridData) -> tuple[GridData, int]:
        """Return the grid with its loads, and the snapshot in which their sum is highest."""
        drawn: dict[tuple[str, int], Numbers] = {}
        for load, n in self._placed("loads"):
            for attribute in ("p_set", "q_set"):
                values = -load.static("sign", -1) * load.values(attribute)
                drawn[attribute, n] = drawn.get((attribute, n), 0) + values
        total_mw = sum((mw for (a, _), mw in drawn.items() if a == "p_set"), np.zeros(1))
        peak = int(total_mw.argmax())
        count = len(self._buses)
        at_peak = {"p_set": [0.0] * count, "q_set": [0.0] * count}
        profiles: dict[bytes, LoadProfile] = {}
        for (attribute, n), values in drawn.items():
            at_peak[attribute][n] = float(values[peak % len(values)])
            if size := float(values[np.abs(values).argmax()]):
                # Loads that are shares of one series, as a country's often are, share its shape.
                mark = (values / size).round(10).tobytes()
                if mark not in profiles:
                    self._require_room(len(profiles) + 1)
                    name = f"bus {self._buses[n].name} {attribute}"
                    shape = self._snapshots.shape(name, values / size)
                    profiles[mark] = LoadProfile(shape, [0.0] * count, [0.0] * count)
                (profiles[mark].mw if attribute == "p_set" else profiles[mark].mvar)[n] = size
        changes_in_time = any(len(values) > 1 for values in drawn.values())
        grid = replace(grid, load_mw=at_peak["p_set"], load_mvar=at_peak["q_set"])
        return replace(grid, load_profiles=[*profiles.values()] * changes_in_time), peak

    def _require_room(self, shapes: int) -> None:
        """Refuse too many shapes of load, since each has two numbers for every bus."""
        if 2 * shapes * len(self._buses) > limits.GRID_NUMBERS:
            cause = f"its {len(self._buses):,} buses have more than {shapes - 1:,} shapes of load"
            raise InputError(f"{self._source.path}: {cause}. Cluster the network.")

    def _with_generators(self, grid: GridData, peak: int) -> GridData:
        """Return the grid with its generators, its slack and its voltage setpoints."""
        placed = self._placed("generators")
        for row, _ in placed:
            if row.text("control", "PQ") not in ("PQ", "PV", "Slack"):
                raise row.error(f"its control is '{row.text('control')}'. Write PQ, PV or Slack.")
        main = largest_part(grid.network)
        in_main = [(row, n) for row, n in placed if n in main]
        slacks = [(row, n) for row, n in in_main if row.text("control") == "Slack"]
        slack, root = next(iter(slacks or in_main), (None, min(main)))
        notes = [] if slacks else [f"it names no slack, so that is bus '{self._buses[root].name}'."]
        holding = {root} | {n for row, n in placed if row.text("control", "PQ") != "PQ"}
        is_set_up = any(row.text("control") == "PV" for row, _ in placed)
        found: list[GridResource] = []
        dispatch_mva = []
        for row, n in placed:
            own = resources.build_generator(row, self._snapshots)
            mva = row.static("sign", 1) * _output_mva(row, peak)
            dispatch_mva.append((n, mva))
            if own.kind == "generators":
                is_fixed = n not in holding and (is_set_up or mva.imag != 0)
                if is_fixed and len(row.values("q_set")) > 1:
                    row.note("have a q_set that changes in time, and keep that of the peak load")
                if not is_fixed and n not in holding:
                    row.note("hold their voltage in a run, since none has the control PV")
                is_slack = row is slack or (row.text("control") == "Slack" and n == root)
                own = replace(own, is_slack=is_slack, fixed_mvar=mva.imag if is_fixed else None)
            found.append(own)
        if len(placed) > 1 and not any(mva for _, mva in dispatch_mva):
            notes.append("it has no dispatch, so in its own power flow the slack supplies all.")
        return replace(
            grid,
            network=grid.network.replace(root=root),
            setpoints_pu={n: self._buses[n].number("v_mag_pu_set", 1) for n in sorted(holding)},
            dispatch_mva=dispatch_mva,
            resources=found,
            notes=notes,
        )

    def _with_stores_and_links(self, grid: GridData, peak: int) -> GridData:
        """Return the grid with its storage units, its stores and the links between its buses."""
        found = list(grid.resources)
        dispatch_mva = list(grid.dispatch_mva)
        for row, n in self._placed("storage_units"):
            found.append(resources.build_storage_unit(row))
            dispatch_mva.append((n, _output_mva(row, peak)))
        links = self._active("links")
        link_mw = defaultdict[int, float](float)
        taken = self._stores_behind_links(links)
        for row in self._active("stores"):
            bus = row.bus("bus", self._all_buses)
            if bus in self._places:
                found.append(resources.build_store(row))
                dispatch_mva.append((self._places[bus], _output_mva(row, peak)))
            elif bus in taken:
                found.append(resources.build_store(row, taken[bus]))
            else:
                row.note("are on no electric bus, and are left out")
        for row in links:
            ends = [row.text("bus0"), row.text("bus1")]
            is_dc_line = all(bus in self._places for bus in ends)
            if is_dc_line:
                found.append(resources.build_link(row))
            elif not any(bus in taken for bus in ends):
                row.note("join other carriers, and are left out with what they draw or deliver")
                continue
            sent_mw = row.at("p0" if row.has("p0") else "p_set", peak)
            efficiency = row.values("efficiency", 1)
            delivered_mw = sent_mw * float(efficiency[peak % len(efficiency)])
            for bus, mw in zip(ends, (-sent_mw, delivered_mw), strict=True):
                if is_dc_line:
                    link_mw[self._places[bus]] -= mw
                elif bus in self._places:
                    dispatch_mva.append((self._places[bus], complex(mw)))
        for name in self._all_buses.keys() - self._places.keys() - taken.keys():
            self._all_buses[name].note("carry no electricity, and are left out")
        return replace(grid, resources=found, dispatch_mva=dispatch_mva, link_mw=dict(link_mw))

    def _stores_behind_links(
        self, links: list[Component]
    ) -> dict[str, tuple[Component, Component]]:
        """Return the charger and the discharger of each bus that has only those and a store."""
        others = {
            row.text("bus")
            for kind in ("loads", "generators", "storage_units")
            for row in self._active(kind)
        }
        stores = Counter(row.text("bus") for row in self._active("stores"))
        touching = defaultdict[str, list[Component]](list)
        for link in links:
            for end in ("bus0", "bus1"):
                touching[link.bus(end, self._all_buses)].append(link)
        found = {}
        for bus, own in touching.items():
            if bus in self._places or bus in others or stores[bus] != 1 or len(own) != 2:
                continue
            charger, discharger = own if own[0].text("bus1") == bus else own[::-1]
            grid_bus = charger.text("bus0")
            if grid_bus in self._places and discharger.text("bus1") == grid_bus:
                found[bus] = charger, discharger
        return found


def _output_mva(row: Component, snapshot: int) -> complex:
    """Return what a component gives in a snapshot: its result if it has one, or its setpoint."""
    mw = row.at("p" if row.has("p") else "p_set", snapshot)
    return complex(mw, row.at("q_set", snapshot))
