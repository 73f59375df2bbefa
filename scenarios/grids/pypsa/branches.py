"""Converts PyPSA's lines and transformers to π models, with their standard types."""

import importlib.util
import math
from pathlib import Path
from typing import Any

from market.data.network import BASE_MVA, Branch
from scenarios.errors import did_you_mean
from scenarios.grids.pypsa.files import Source, read_attributes
from scenarios.grids.pypsa.tables import Component, Table, filled_rows

_LEAST_REACTANCE_PU = 1e-6
"""The reactance given to a branch that has no impedance at all."""


class StandardTypes:
    """The types of line and transformer in a network's files, and those that PyPSA comes with."""

    def __init__(self, source: Source) -> None:
        self._own = source.tables
        self._installed: dict[str, Table] = {}

    def of(self, branch: Component) -> Component:
        """Return the type that a line or a transformer names."""
        kind = f"{branch.table.kind.removesuffix('s')}_types"
        name = branch.text("type")
        table = self._own[kind] if name in self._own[kind].rows else self._load(branch, kind)
        if name not in table.rows:
            known = [*self._own[kind].rows, *table.rows]
            raise branch.error(f"its type '{name}' is unknown. {did_you_mean(name, known)}")
        return Component(table, name, branch.changes)

    def _load(self, branch: Component, kind: str) -> Table:
        """Read the installed PyPSA's table, which an exported network leaves out."""
        if kind not in self._installed:
            package = importlib.util.find_spec("pypsa")
            folders = map(Path, package.submodule_search_locations or ()) if package else ()
            path = next(
                (p for folder in folders for p in folder.rglob(f"standard_types/{kind}.csv")), None
            )
            if path is None:
                raise branch.error(
                    f"its type '{branch.text('type')}' is not in the network, and PyPSA's own "
                    'types need PyPSA. In the checkout, run: pip install ".[pypsa]"'
                )
            self._installed[kind] = Table(
                kind, str(path), filled_rows(str(path), read_attributes(path))
            )
        return self._installed[kind]


def build_line(
    line: Component, types: StandardTypes, voltage_kv: float, is_dc: bool, **place: Any
) -> Branch:
    """Return a line. `place` gives its name and its buses, and `voltage_kv` is that of `bus0`."""
    ohm = complex(line.static("r"), line.static("x"))
    siemens = complex(line.static("g"), line.static("b"))
    if line.text("type"):
        kind = types.of(line)
        length_km = line.static("length")
        parallel = _parallel(line)
        ohm = complex(kind.static("r_per_length"), kind.static("x_per_length"))
        ohm *= length_km / parallel
        farad = 1e-9 * kind.static("c_per_length") * length_km * parallel
        siemens = complex(siemens.real, 2 * math.pi * kind.static("f_nom", 50) * farad)
    if is_dc:
        line.note("are in a DC grid, and become lossless AC lines that share the flow alike")
        ohm = 1j * ohm.real
        siemens = 0j
    base_ohm = voltage_kv**2 / BASE_MVA
    return _branch(line, ohm / base_ohm, siemens * base_ohm, line.size("s_nom"), **place)


def build_transformer(transformer: Component, types: StandardTypes, **place: Any) -> Branch:
    """Return a transformer. `place` gives its name and its buses."""
    if transformer.text("type"):
        data = types.of(transformer)
        base_mva = _positive(data, "s_nom")
        parallel = _parallel(transformer)
        r = data.static("vscr") / 100
        g = data.static("pfe") / 1000 / base_mva
        z = complex(r, _other_leg(data.static("vsc") / 100, r)) / parallel
        y = complex(g, -_other_leg(data.static("i0") / 100, g)) * parallel
        steps = transformer.static("tap_position") - data.static("tap_neutral")
        tap = 1 + steps * data.static("tap_step") / 100
    else:
        data = transformer
        base_mva = _positive(data, "s_nom")
        z = complex(data.static("r"), data.static("x"))
        y = complex(data.static("g"), data.static("b"))
        tap = data.static("tap_ratio", 1) or 1
    if not 1e-3 <= tap <= 1e3:
        raise transformer.error(f"its tap ratio comes to {tap:g}. Write it in per unit.")
    if transformer.text("model", "t") == "t" and (factor := 1 + z * y / 4):
        z *= factor
        y /= factor
    z *= BASE_MVA / base_mva
    y *= base_mva / BASE_MVA
    if data.static("tap_side") == 1:  # moved to the from end
        z *= tap**2
        y /= tap**2
        tap = 1 / tap
    transformer.leave_out(phase_shift_min=0, phase_shift_max=0)
    is_sized = transformer.flag("s_nom_extendable") and transformer.has("s_nom_opt")
    size_mva = transformer.size("s_nom")
    size_mva = size_mva if is_sized else base_mva
    shift_degree = data.number("phase_shift")
    return _branch(transformer, z, y, size_mva, ratio=tap, shift_degree=shift_degree, **place)


def _branch(
    row: Component, z_pu: complex, y_pu: complex, size_mva: float, ratio: float = 1, **fields: Any
) -> Branch:
    if not z_pu:
        row.note(f"have no impedance, and get {_LEAST_REACTANCE_PU:g} pu")
        z_pu = 1j * _LEAST_REACTANCE_PU
    rating_mva = size_mva * row.number("s_max_pu", 1)
    if not rating_mva > 0:
        row.note("have a rating of 0, which here means no limit")
    most_degree = row.static("v_ang_max", math.inf, may_be_infinite=True)
    if 0 < most_degree < 360:
        fields |= {"min_angle_degree": -most_degree, "max_angle_degree": most_degree}
    near_pu = y_pu / 2 / ratio**2
    return Branch(
        r_pu=z_pu.real,
        x_pu=z_pu.imag,
        ratio=ratio,
        from_shunt_pu=(near_pu.real, near_pu.imag),
        to_shunt_pu=(y_pu.real / 2, y_pu.imag / 2),
        rating_mva=rating_mva if 0 < rating_mva < math.inf else None,
        **fields,
    )


def _other_leg(hypotenuse: float, leg: float) -> float:
    return math.sqrt(max(0.0, hypotenuse**2 - leg**2))


def _parallel(branch: Component) -> float:
    return _positive(branch, "num_parallel", 1)


def _positive(row: Component, attribute: str, default: float = 0) -> float:
    value = row.static(attribute, default)
    if value < 1e-12:
        raise row.error(
            f"{attribute} is {value:g}, and its impedance depends on it. Write more than 0."
        )
    return value
