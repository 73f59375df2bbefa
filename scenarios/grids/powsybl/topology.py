"""The buses and branches of a pypowsybl network, from ohms and siemens to per unit."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from market.data.network import BASE_MVA, Branch, Bus, Network
from scenarios.grids.grid import voltage_limits
from scenarios.grids.powsybl.library import Row, rows_of
from scenarios.limits import IMPEDANCE_PU
from scenarios.naming import make_unique

_UNRATED_MVA = 9900.0
"""Ratings from here on are placeholders for "unlimited"."""
_LEAST_REACTANCE_PU = 1e-6
"""The reactance given to a branch that has none."""
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}


class _Pi(NamedTuple):
    """A π model in ohms and siemens, behind an ideal transformer at its first end."""

    ohm: complex
    first_siemens: complex
    second_siemens: complex = 0j
    rho: float = 1.0
    """By how much that transformer multiplies the voltage in kV."""
    alpha_degree: float = 0.0


class Topology:
    """Numbers a network's buses, and converts its branches and shunts.

    `names` pairs the id of a bus with each of its names, of which the first is its own.

    Attributes:
        index_of: Each bus's index, by its id in pypowsybl's bus view.
        places: The index for each name.
        voltage_kv: Each bus's nominal voltage.
        boundaries: The bus at the far end of each connected boundary line, by the line's id.
        transformers: The branches that are transformers, or windings of one.
    """

    def __init__(self, network: Any, names: list[tuple[str, str]], changes: Counter[str]) -> None:
        self._changes = changes
        self._levels = {level["id"]: level for level in rows_of(network, "voltage_levels")}
        self._buses: list[Bus] = []
        self._branches: list[Branch] = []
        self._shunts_mva = defaultdict[int, complex](complex)
        self._limits = defaultdict[tuple[str, str], list[Row]](list)
        self.index_of: dict[str, int] = {}
        self.places: dict[str, int] = {}
        self.voltage_kv: list[float] = []
        self.boundaries: dict[str, int] = {}
        for limit in rows_of(network, "operational_limits"):
            if limit["selected"] and limit["acceptable_duration"] == -1:
                self._limits[limit["element_id"], limit["side"]].append(limit)
        self._add_buses(network, names)
        for line in rows_of(network, "lines"):
            first, second = (complex(line[f"g{side}"], line[f"b{side}"]) for side in "12")
            self._add_two_ended(line, _Pi(complex(line["r"], line["x"]), first, second))
        lines = len(self._branches)
        for transformer in rows_of(network, "2_windings_transformers"):
            self._add_two_ended(transformer, _winding(transformer, ""))
        for transformer in rows_of(network, "3_windings_transformers"):
            self._add_star(transformer)
        self.transformers = list(range(lines, len(self._branches)))
        self._add_boundary_lines(rows_of(network, "boundary_lines"))
        for shunt in rows_of(network, "shunt_compensators"):
            self._add_shunt(self.bus_of(shunt), complex(shunt["g"], shunt["b"]))

    def bus_of(self, row: Row, side: str = "") -> int | None:
        """Return the bus at an element's terminal, or `None` if that is open."""
        return self.index_of.get(row[f"bus{side}_id"])

    def network(self) -> Network:
        """Return the buses and branches, with the first bus as the root."""
        names = make_unique([branch.name for branch in self._branches])
        buses = list(self._buses)
        for n, mva in self._shunts_mva.items():
            buses[n] = buses[n].replace(shunt_mw=mva.real, shunt_mvar=mva.imag)
        branches = [b.replace(name=name) for b, name in zip(self._branches, names, strict=True)]
        return Network(buses=buses, branches=branches)

    def _add_buses(self, network: Any, names: list[tuple[str, str]]) -> None:
        known = {bus["id"]: bus for bus in rows_of(network, "buses")}
        names = [(bus, name) for bus, name in dict.fromkeys(names) if bus in known]
        for (bus, _), name in zip(names, make_unique([name for _, name in names]), strict=True):
            if bus not in self.index_of:
                level = self._levels[known[bus]["voltage_level_id"]]
                kv = level["nominal_v"]
                band = level["low_voltage_limit"] / kv, level["high_voltage_limit"] / kv
                self.index_of[bus] = self._add_bus(name, kv, **voltage_limits(*band))
            self.places[name] = self.index_of[bus]

    def _add_bus(self, name: str, voltage_kv: float, **band: float) -> int:
        if name in self.places:
            (name,) = make_unique([name], self.places)
        self.places[name] = len(self._buses)
        self._buses.append(Bus(name=name, **band))
        self.voltage_kv.append(voltage_kv)
        return self.places[name]

    def _add_shunt(self, bus: int | None, siemens: complex) -> None:
        if bus is not None:
            self._shunts_mva[bus] += siemens.conjugate() * self.voltage_kv[bus] ** 2

    def _add_two_ended(self, row: Row, model: _Pi) -> None:
        rating_mva = min(self._rating_mva(row, side) for side in "12")
        self._add_branch(self.bus_of(row, "1"), self.bus_of(row, "2"), model, rating_mva)

    def _add_star(self, row: Row) -> None:
        """Add a three-winding transformer, as three branches to a bus of its own."""
        ends = {side: self.bus_of(row, side) for side in _SIDES}
        windings = {side: _winding(row, side) for side in _SIDES}
        closed = [
            (abs(windings[side].ohm), self.voltage_kv[bus] * windings[side].rho)
            for side, bus in ends.items()
            if bus is not None
        ]
        if closed:
            # The star's base is arbitrary. This one puts no voltage across the stiffest winding at
            # a flat start.
            star = self._add_bus("star", min(closed)[1], min_vm_pu=0.5, max_vm_pu=1.5)
            for side, bus in ends.items():
                self._add_branch(bus, star, windings[side], self._rating_mva(row, side))

    def _add_boundary_lines(self, rows: list[Row]) -> None:
        """Add lines to the border. The two halves of a tie line meet at one bus."""
        borders: dict[str, int] = {}
        for row in rows:
            if (bus := self.bus_of(row)) is not None:
                border = row["tie_line_id"] or row["id"]
                if border not in borders:
                    name = row["pairing_key"] or row["name"] or "boundary"
                    borders[border] = self._add_bus(name, self.voltage_kv[bus])
                self.boundaries[row["id"]] = borders[border]
                model = _Pi(complex(row["r"], row["x"]), complex(row["g"], row["b"]))
                self._add_branch(bus, borders[border], model, self._rating_mva(row, ""))

    def _add_branch(self, start: int | None, end: int | None, pi: _Pi, rating_mva: float) -> None:
        """Add a branch. One that is open at one end is still charged from the other."""
        if start is None or end is None:
            near, far = (pi.first_siemens, pi.second_siemens)[:: 1 if end is None else -1]
            siemens = near + far / (1 + pi.ohm * far)
            self._add_shunt(start, siemens * pi.rho**2)
            self._add_shunt(end, siemens)
            return
        base_ohm = self.voltage_kv[end] ** 2 / BASE_MVA
        ratio = self.voltage_kv[end] / self.voltage_kv[start] / pi.rho
        z_pu = pi.ohm / base_ohm
        if abs(z_pu.imag) < IMPEDANCE_PU.least:  # a winding of a star may come to nearly 0
            self._changes[f"branches have no reactance, and get {_LEAST_REACTANCE_PU:g} pu"] += 1
            z_pu = complex(z_pu.real, _LEAST_REACTANCE_PU)
        first_pu = pi.first_siemens * base_ohm / ratio**2
        second_pu = pi.second_siemens * base_ohm
        self._branches.append(
            Branch(
                name=f"{self._buses[start].name}-{self._buses[end].name}",
                from_bus=start,
                to_bus=end,
                r_pu=z_pu.real,
                x_pu=z_pu.imag,
                ratio=ratio,
                shift_degree=0.0 - pi.alpha_degree,
                from_shunt_pu=(first_pu.real, first_pu.imag),
                to_shunt_pu=(second_pu.real, second_pu.imag),
                rating_mva=rating_mva if rating_mva < _UNRATED_MVA else None,
            )
        )

    def _rating_mva(self, row: Row, side: str) -> float:
        """Return the tightest permanent limit at a terminal, at its nominal voltage."""
        kv = self._levels[row[f"voltage_level{side}_id"]]["nominal_v"]
        ratings_mva = (
            round(
                limit["value"] * (math.sqrt(3) * kv / 1000 if limit["type"] == "CURRENT" else 1), 9
            )
            for limit in self._limits[row["id"], _SIDES.get(side, "NONE")]
        )
        return min((mva for mva in ratings_mva if mva > 0), default=math.inf)


def _winding(row: Row, side: str) -> _Pi:
    """Return a transformer at its present taps, or one of three windings."""
    r, x, g, b = (row[f"{part}{side}_at_current_tap"] for part in "rxgb")
    return _Pi(complex(r, x), complex(g, b), 0j, row[f"rho{side}"], row[f"alpha{side}"])
