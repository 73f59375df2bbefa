"""Converts a pypowsybl network to a grid: its loads, generators, DC lines and slack."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from market.data.voltage_controls import SwitchedShunt, VoltageControls
from scenarios.errors import InputError
from scenarios.grids.grid import (
    GridData,
    GridResource,
    ResourceKind,
    largest_part,
    sum_limits_by_bus,
)
from scenarios.grids.powsybl.library import Row, rows_of
from scenarios.grids.powsybl.topology import Topology
from scenarios.grids.resources import dc_line
from scenarios.naming import make_unique

_PLANTS: dict[str, ResourceKind] = {"WIND": "wind_farms", "SOLAR": "pv"}
_NO_LIMIT = 1e8
"""pypowsybl writes the largest float for "no limit"."""
_CONTROL_NOTE = (
    "voltage control takes no range of a tap changer from this format, and only those shunts whose "
    "steps are all alike."
)
_HELD = {
    "ratio_tap_changers": "tap changers regulate, and their setpoints are left out",
    "phase_tap_changers": "phase shifters regulate, and here stay at their step",
    "shunt_compensators": "switched shunts regulate, and their setpoints are left out",
}


def from_powsybl(path: Path, network: Any, names: list[tuple[str, str]]) -> GridData:
    """Convert the network that was read from `path`. `names` pairs bus ids with their names."""
    return _Converter(path, network, names).grid()


class _Converter:
    def __init__(self, path: Path, network: Any, names: list[tuple[str, str]]) -> None:
        self._path = path
        self._source = network
        self._changes = Counter[str]()
        self._topology = Topology(network, names, self._changes)
        self._network = self._topology.network()
        self._solved_kv = {bus["id"]: bus["v_mag"] for bus in rows_of(network, "buses")}
        self._load_mva = [0j] * len(self._network.buses)
        self._setpoints_pu: dict[int, float] = {}
        self._ranges_mvar: list[tuple[int, float, float]] = []
        self._dispatch_mva: list[tuple[int, complex]] = []
        self._link_mw = defaultdict[int, float](float)
        self._resources: list[GridResource] = []

    def grid(self) -> GridData:
        """Return the grid, with a note on all that is changed or left out."""
        generators = self._placed("generators")
        root, slack, notes = self._slack(generators)
        self._add_loads()
        for row, n in generators:
            self._add_generator(row, n, row is slack)
        for row, n in self._placed("static_var_compensators"):
            kv = self._topology.voltage_kv[n]
            self._add_compensator(row, n, row["b_min"] * kv**2, row["b_max"] * kv**2)
        self._add_dc_lines()
        if root not in self._setpoints_pu:
            bus = next((bus for bus, n in self._topology.index_of.items() if n == root), "")
            is_own = slack and slack["target_v"] > 0 and slack["regulated_bus_id"] in (bus, "")
            own_pu = slack["target_v"] / self._topology.voltage_kv[root] if slack and is_own else 0
            self._setpoints_pu[root] = own_pu or self._solved_pu(bus, root) or 1.0
        for table, what in _HELD.items():
            self._changes[what] += sum(row["regulating"] for row in rows_of(self._source, table))
        return GridData(
            self._network.replace(root=root),
            self._topology.places,
            [mva.real for mva in self._load_mva],
            [mva.imag for mva in self._load_mva],
            self._topology.voltage_kv,
            setpoints_pu=self._setpoints_pu,
            limits_mvar=sum_limits_by_bus(self._ranges_mvar),
            dispatch_mva=self._dispatch_mva,
            resources=self._resources,
            link_mw=dict(self._link_mw),
            controls=VoltageControls(shunts=self._switched_shunts()),
            transformers=self._topology.transformers,
            control_notes=[_CONTROL_NOTE],
            notes=notes
            + [f"{count} of its {what}." for what, count in self._changes.items() if count],
        )

    def _placed(self, table: str) -> list[tuple[Row, int]]:
        """Return the elements that are connected, each with its bus."""
        placed = []
        for row in rows_of(self._source, table):
            if (n := self._topology.bus_of(row)) is not None:
                placed.append((row, n))
            elif row["connected"]:
                self._changes[f"{table.replace('_', ' ')} have no branch, and are left out"] += 1
        return placed

    def _power(self, row: Row, mw: str, mvar: str) -> complex:
        if math.isnan(row[mw]):
            cause = "it has no active power. Give the profile SSH that belongs to this equipment."
            raise InputError(f"{self._path}, '{row.get('name') or row['id']}': {cause}")
        return complex(row[mw], 0 if math.isnan(row[mvar]) else row[mvar])

    def _slack(self, generators: list[tuple[Row, int]]) -> tuple[int, Row | None, list[str]]:
        """Return the slack bus of the largest part of the grid, its generator, and a note."""
        if not self._network.buses:
            raise InputError(f"{self._path}: no bus is connected. Give a grid with its branches.")
        main = largest_part(self._network)
        by_size = sorted(((r, n) for r, n in generators if n in main), key=lambda p: -p[0]["max_p"])
        terminals = self._source.get_extensions("slackTerminal").bus_id
        priorities = self._source.get_extensions("referencePriorities").priority.to_dict()
        ranked = sorted(
            (priorities[r["id"]], n) for r, n in by_size if priorities.get(r["id"], 0) > 0
        )
        named = [
            *(self._topology.index_of.get(bus) for bus in terminals),
            *(n for _, n in ranked[:1]),
        ]
        buses = list(dict.fromkeys(n for n in named if n is not None and n in main))
        holding = [n for row, n in by_size if _holds_voltage(row)]
        root = next(iter([*buses, *holding, *(n for _, n in by_size)]), min(main))
        name = self._network.buses[root].name
        notes = [f"it names {len(buses) or 'no'} slacks, and here bus '{name}' is the only one."]
        slack = next((row for row, n in by_size if n == root), None)
        return root, slack, notes if len(buses) != 1 else []

    def _add_loads(self) -> None:
        for row, n in self._placed("loads"):
            self._load_mva[n] += self._power(row, "p0", "q0")
        for row, n in self._placed("batteries"):
            self._load_mva[n] -= self._power(row, "target_p", "target_q")
            self._changes["batteries keep their power, as part of the load"] += 1
        generation = {r["id"]: r for r in rows_of(self._source, "boundary_lines_generation")}
        for row in rows_of(self._source, "boundary_lines"):
            if row["id"] in self._topology.boundaries and not row["paired"]:
                n = self._topology.boundaries[row["id"]]
                self._load_mva[n] += self._power(row, "p0", "q0")
                if row["id"] in generation:
                    self._load_mva[n] -= self._power(generation[row["id"]], "target_p", "target_q")
                self._changes["lines end at a boundary, whose exchange is part of the load"] += 1

    def _add_generator(self, row: Row, n: int, is_slack: bool) -> None:
        mva = self._power(row, "target_p", "target_q")
        keys = self._keys(row, n)
        holds_voltage = self._hold_voltage(row, n)
        self._dispatch_mva.append((n, mva))
        max_mw = row["max_p"] if row["max_p"] < _NO_LIMIT else math.inf if is_slack else mva.real
        if row["energy_source"] in _PLANTS and not is_slack:
            self._changes[
                "generators are wind or PV, and follow a bundled shape at their maximum"
            ] += 1
            plant = GridResource(_PLANTS[row["energy_source"]], keys | {"capacity_mw": max_mw})
            self._resources.append(plant)
            return
        keys |= {"min_mw": row["min_p"], "max_mw": max_mw}
        if row["reactive_limits_kind"] == "CURVE":
            self._changes[
                "generators have a capability curve, and keep its range at their output"
            ] += 1
        keys |= self._reactive_limits(n, row["min_q_at_target_p"], row["max_q_at_target_p"])
        fixed_mvar = None if holds_voltage or is_slack else mva.imag
        self._resources.append(GridResource("generators", keys, is_slack, fixed_mvar=fixed_mvar))

    def _add_compensator(self, row: Row, n: int, min_mvar: float, max_mvar: float) -> None:
        """Add a reactive source: a generator of 0 MW if it holds a voltage, or else load."""
        if self._hold_voltage(row, n):
            keys = self._keys(row, n) | {"max_mw": 0.0, "cost_per_mwh": 0.0}
            keys |= self._reactive_limits(n, min_mvar, max_mvar)
            self._resources.append(GridResource("generators", keys))
            self._changes["compensators and converters hold a voltage, as generators of 0 MW"] += 1
        elif not math.isnan(row["target_q"]) and (row["regulating"] or "b_min" not in row):
            # An SVC's setpoint is what it draws, and a converter's is what it gives.
            self._load_mva[n] += (1j if "b_min" in row else -1j) * row["target_q"]

    def _add_dc_lines(self) -> None:
        """Add each DC line at its scheduled flow, with the reactive power of its converters."""
        stations = {
            row["id"]: (row, n)
            for kind in ("lcc", "vsc")
            for row, n in self._placed(f"{kind}_converter_stations")
        }
        for row, n in stations.values():
            if "power_factor" not in row:
                self._add_compensator(row, n, row["min_q_at_target_p"], row["max_q_at_target_p"])
        for line in rows_of(self._source, "hvdc_lines"):
            ids = [line["converter_station1_id"], line["converter_station2_id"]]
            if not all(station in stations for station in ids):
                continue
            is_onward = line["converters_mode"].startswith("SIDE_1_RECTIFIER")
            (sender, start), (receiver, end) = (stations[i] for i in ids[:: 1 if is_onward else -1])
            sent_mw = line["target_p"]
            direct_mw = sent_mw * (1 - sender["loss_factor"] / 100)
            direct_mw -= line["r"] * (direct_mw / line["nominal_v"]) ** 2
            received_mw = direct_mw * (1 - receiver["loss_factor"] / 100)
            for station, n, mw in ((sender, start, sent_mw), (receiver, end, -received_mw)):
                self._link_mw[n] += mw
                if factor := abs(station.get("power_factor", 0)):
                    self._load_mva[n] += 1j * abs(mw) * math.tan(math.acos(factor))
            buses = [self._network.buses[n].name for n in (start, end)]
            loss_percent = 100 * (1 - received_mw / sent_mw) if sent_mw else 0.0
            name = line["name"].strip() or None
            self._resources.append(
                dc_line(name, buses[0], buses[1], (sent_mw, sent_mw), loss_percent)
            )
            self._changes["DC lines keep their flow, unless the scenario lists `dc_lines`"] += 1

    def _switched_shunts(self) -> list[SwitchedShunt]:
        """Return the shunts whose steps are all alike."""
        steps = {r["id"]: r for r in rows_of(self._source, "linear_shunt_compensator_sections")}
        placed = [
            (row, n)
            for row in rows_of(self._source, "shunt_compensators")
            if (n := self._topology.bus_of(row)) is not None
            and steps.get(row["id"], {}).get("b_per_section")
        ]
        labels = [
            row["name"].strip() or f"shunt_{self._network.buses[n].name}" for row, n in placed
        ]
        shunts = []
        for (row, n), name in zip(placed, make_unique(labels), strict=True):
            step = steps[row["id"]]
            square_kv = self._topology.voltage_kv[n] ** 2
            shunts.append(
                SwitchedShunt(
                    name=name,
                    bus=n,
                    position=row["section_count"],
                    min_position=0,
                    max_position=row["max_section_count"],
                    step_mvar=step["b_per_section"] * square_kv,
                    step_mw=0
                    if math.isnan(step["g_per_section"])
                    else step["g_per_section"] * square_kv,
                )
            )
        return shunts

    def _keys(self, row: Row, n: int) -> dict[str, Any]:
        bus = self._network.buses[n].name
        return {"name": row["name"].strip() or f"gen_{bus}", "bus": bus}

    def _reactive_limits(self, n: int, min_mvar: float, max_mvar: float) -> dict[str, float]:
        """Add a range to those at a bus, and return its real ends as a generator's keys."""
        given = {"min_mvar": min_mvar, "max_mvar": max_mvar}
        keys = {key: mvar for key, mvar in given.items() if abs(mvar) < _NO_LIMIT}
        self._ranges_mvar.append(
            (n, keys.get("min_mvar", -math.inf), keys.get("max_mvar", math.inf))
        )
        return keys

    def _hold_voltage(self, row: Row, n: int) -> bool:
        """Give an element's bus its setpoint, and tell whether it has one."""
        if not _holds_voltage(row):
            return False
        held = self._topology.index_of.get(row["regulated_bus_id"], n)
        vm_pu = row["target_v"] / self._topology.voltage_kv[held]
        if held != n:
            self._changes["generators hold a remote voltage, and here that of their own bus"] += 1
            vm_pu = self._solved_pu(row["bus_id"], n) or vm_pu
        if not math.isclose(self._setpoints_pu.setdefault(n, vm_pu), vm_pu):
            self._changes["generators take the setpoint of an earlier one at their bus"] += 1
        return True

    def _solved_pu(self, bus: str, n: int) -> float | None:
        """Return a bus's voltage in the file's own solution, if it has one."""
        kv = self._solved_kv.get(bus, math.nan)
        return kv / self._topology.voltage_kv[n] if kv > 0 else None


def _holds_voltage(row: Row) -> bool:
    return bool(row["regulating"] and row["regulation_mode"] == "VOLTAGE")
