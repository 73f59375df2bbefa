"""The sections of a scenario that describe an operator: its grid, load and resources."""

from itertools import pairwise
from typing import Annotated, Any, get_args

from pydantic import Discriminator, Field, Tag

from market.data.network import BASE_MVA
from scenarios import limits
from scenarios.schema.section import (
    Amount,
    Name,
    Section,
    Size,
    key,
    text_or_mapping,
)
from scenarios.schema.series import ProfileSource

_OWN = "Default: the grid's own."
TAP_RANGE_PERCENT = 13.5
"""Nine steps of 1.5 %, as in pandapower's standard transformers from 110 kV."""
_LARGEST_REAL_MWH = 1e8
_AMPLE_MWH = 1e6
_Efficiency = Annotated[float, Field(gt=0, le=1)]
_Buses = Annotated[
    Annotated[Name, Tag("<text>")] | Annotated[list[Name], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<text>"),
]
_Setpoints = Annotated[
    Annotated[Size, Tag("<number>")] | Annotated[dict[Name, Size], Tag("<mapping>")],
    Discriminator(lambda value: "<mapping>" if isinstance(value, dict) else "<number>"),
]


class GridBus(Section):
    name: Name = key(..., "How other keys refer to the bus.")
    load_mw: float = key(0.0, "Inflexible load at the peak. A negative one feeds in.")
    load_mvar: float = key(0.0, "Its reactive part.")


class GridLine(Section):
    from_bus: Name = key(..., "One end.")
    to_bus: Name = key(..., "The other end.")
    r_ohm: Amount = key(0.0, "Resistance.")
    x_ohm: Size = key(..., "Reactance.")
    rating_mva: Size | None = key(None, "Thermal limit. Default: none.")


class WrittenGrid(Section):
    voltage_kv: Size = key(..., "Nominal voltage of every bus.")
    buses: list[GridBus] = key(..., "The first is the slack, or a feeder's head.", min_length=1)
    lines: list[GridLine] = key([], "Each is named `FROM-TO`.")

    def _check(self) -> None:
        for line in self.lines:
            x_pu = line.x_ohm * BASE_MVA / self.voltage_kv**2
            if fault := limits.IMPEDANCE_PU.fault(x_pu):
                cause = f"line {line.from_bus}-{line.to_bus} has a reactance of {x_pu:g} pu"
                raise ValueError(f"{cause}, {fault}. Check x_ohm and voltage_kv.")


GridSource = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[WrittenGrid, Tag("<mapping>")],
    Discriminator(text_or_mapping),
]


class LoadLevel(Section):
    peak_mw: float | None = key(
        None, "Total at the peak. Default: the grid's own loads, or a file's values in MW."
    )
    profile: ProfileSource | None = key(
        None, "A shape or a series file. Default: the grid's own profiles, or `flat`."
    )


class LoadArea(LoadLevel):
    buses: list[Name] = key([], "The buses that share it, as the grid's own loads do.")
    area: Name | None = key(None, "In their place: an area of the grid's file.")

    def _check(self) -> None:
        if bool(self.buses) == (self.area is not None):
            raise ValueError("it needs either buses or an area. Give one of them.")


class Load(LoadLevel):
    peak_mw: Amount | None = key(
        None, "Total at the peak. Default: the grid's own loads, or a file's values in MW."
    )
    areas: list[LoadArea] = key(
        [], "Loads of their own, which may be negative. The keys above are for the other buses."
    )


class Resource(Section):
    name: Name = key(..., "Unique within its operator.")
    bus: Name | None = key(None, "A bus of its operator's grid. Optional on `single_bus`.")

    def profile_base(self, name: str) -> float:
        """Return what a share of 1 stands for in the shape or series file at the key `name`."""
        return 1.0


class CostStep(Section):
    above_mw: Size = key(..., "The output from which the step holds.")
    cost_per_mwh: float = key(..., "The cost of each further MWh.")


class _Generator(Resource):
    max_mw: Amount = key(..., "Largest output.")
    min_mw: Amount = key(0.0, "Smallest output while running.")
    cost_per_mwh: float = key(0.0, "c1 in the hourly cost c1·p + c2·p².")
    quadratic_cost: Amount = key(0.0, "c2 in the hourly cost c1·p + c2·p².")
    cost_steps: list[CostStep] = key([], "A piecewise linear cost: where c1 rises, and to what.")

    def _check(self) -> None:
        self._require_order("min_mw", "max_mw")
        steps = [(0.0, self.cost_per_mwh), *((s.above_mw, s.cost_per_mwh) for s in self.cost_steps)]
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(steps)):
            raise ValueError("cost_steps must rise in both output and cost. Put them in order.")
        if self.cost_steps and self.quadratic_cost:
            raise ValueError("it has both cost_steps and a quadratic_cost. Keep one.")


class ColdStart(Section):
    after_h: Size = key(..., "The time off from which it holds.")
    cost: Amount = key(..., "The whole cost of such a start.")


class TransmissionGenerator(_Generator):
    no_load_cost_per_h: float = key(0.0, "Cost of being on.")
    start_up_cost: Amount = key(0.0, "Cost of each start, or of a hot one.")
    cold_starts: list[ColdStart] = key([], "Where the cost of a start rises with the time off.")
    reserve_cost: Amount = key(0.0, "Per MW of reserve held for an hour, up or down.")
    ramp_mw_per_h: Size | None = key(None, "Fastest change while on. Default: no limit.")
    ramp_down_mw_per_h: Size | None = key(None, "Fastest fall. Default: `ramp_mw_per_h`.")
    start_mw: Amount | None = key(
        None, "Most output and reserve in its first period on. Default: no limit."
    )
    stop_mw: Amount | None = key(None, "The same in its last period on.")
    availability: ProfileSource | None = key(
        None, "Largest output over time, as a shape or a series file. Below `min_mw` it is off."
    )
    min_output: ProfileSource | None = key(
        None, "Smallest output while running, over time, where that is above `min_mw`."
    )
    min_up_h: Amount = key(0.0, "Shortest time on.")
    min_down_h: Amount = key(0.0, "Shortest time off.")
    start_notice_h: Amount = key(0.0, "Time from the order to start, when a day is re-planned.")
    vm_pu: Size | None = key(None, "The voltage that it holds. Default: the grid's own, or 1.")
    min_mvar: float | None = key(None, "Least reactive output. Default: the grid's own, or none.")
    max_mvar: float | None = key(None, "Most reactive output. Default: the grid's own, or none.")
    must_run: bool = key(False, "Whether it is on at all times but for outages.")
    initially_on: bool = key(True, "Its state before the first day.")
    initial_h: Amount | None = key(None, "How long it has been in that state. Default: for long.")
    initial_mw: Amount | None = key(None, "Its output before the first day. Default: any.")

    def _check(self) -> None:
        super()._check()
        self._require_order("min_mvar", "max_mvar")
        self._require_order("min_mw", "start_mw")
        self._require_order("min_mw", "stop_mw")
        self._require_order("initial_mw", "max_mw")
        if self.initial_mw and not self.initially_on:
            raise ValueError("initial_mw is above 0, but initially_on is false. Change one.")
        if self.initially_on:
            self._require_order("min_mw", "initial_mw")
        starts = [(0.0, self.start_up_cost), *((s.after_h, s.cost) for s in self.cold_starts)]
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(starts)):
            raise ValueError(
                "cold_starts must rise in time, and in cost from start_up_cost. Put them in order."
            )


class DistributionGenerator(_Generator):
    max_mvar: Amount = key(0.0, "Reactive power that it can give or take.")


class ReactiveResource(Resource):
    max_mvar: float | None = key(
        None, "Most reactive output. Default: [the grid's own](grids.md#voltage-control), or 0."
    )
    min_mvar: float | None = key(None, "The least, for the TSO's alone. Default: −`max_mvar`.")
    vm_pu: Size | None = key(
        None, "The voltage that it holds, for the TSO's alone. Default: the grid's own, or 1."
    )

    def _check(self) -> None:
        self._require_order("min_mvar", "max_mvar")
        if self.min_mvar is None and (self.max_mvar or 0) < 0:
            raise ValueError("max_mvar is negative. Write 0 or more, or give a min_mvar too.")


class WindFarm(ReactiveResource):
    capacity_mw: Amount = key(..., "Installed capacity.")
    forecast: ProfileSource = key("wind", "A bundled shape or a series file.")
    actual: ProfileSource | None = key(None, "The outcome. Default: drawn from `wind_error`.")


class Pv(ReactiveResource):
    capacity_mw: Amount = key(..., "Installed capacity.")
    profile: ProfileSource = key("solar", "A bundled shape or a series file.")
    curtailable: bool = key(True, "If not, output that the grid cannot take is a `surplus`.")


class StaticGenerator(Pv):
    profile: ProfileSource = key("flat", "A bundled shape or a series file.")


class Storage(ReactiveResource):
    capacity_mwh: Amount = key(..., "Usable energy.")
    max_mw: Amount = key(..., "Largest charge and discharge, at the grid.")
    initial_mwh: Amount | None = key(
        None,
        "Level at the start, and target at each midnight. Default: half full, or 1e6 if unlimited.",
    )
    midnight_mwh: list[Amount] = key(
        [], "In its place: the level at the start of each day, over and over."
    )
    charge_efficiency: _Efficiency = key(1.0, "Share of the power drawn that is stored.")
    discharge_efficiency: _Efficiency = key(1.0, "Share of the energy taken that is delivered.")
    holding_cost: Amount = key(0.0, "Per MWh kept for an hour.")
    max_charge_mw: Amount | None = key(None, "A lower limit than `max_mw`, for charging alone.")
    max_discharge_mw: Amount | None = key(None, "The same for discharging.")
    charge_cost_per_mwh: float = key(0.0, "Its own cost of each MWh drawn, such as wear or fees.")
    discharge_cost_per_mwh: float = key(0.0, "The same for each MWh delivered.")

    @property
    def start_mwh(self) -> float:
        """`initial_mwh`, or its default. Half of "no limit" would swamp what the store moves."""
        if self.initial_mwh is not None:
            return self.initial_mwh
        return self.capacity_mwh / 2 if self.capacity_mwh <= _LARGEST_REAL_MWH else _AMPLE_MWH

    def _check(self) -> None:
        super()._check()
        self._require_order("initial_mwh", "capacity_mwh")
        self._require_order("max_charge_mw", "max_mw")
        self._require_order("max_discharge_mw", "max_mw")
        if self.charge_cost_per_mwh + self.discharge_cost_per_mwh < 0:
            raise ValueError(
                "charge_cost_per_mwh and discharge_cost_per_mwh add up to less than 0, which would "
                "pay it to do both at once. Raise one."
            )
        levels = self.midnight_mwh
        if levels and (self.initial_mwh is not None or max(levels) > self.capacity_mwh):
            raise ValueError("midnight_mwh must lie within capacity_mwh, and replaces initial_mwh.")
        charge_mw, discharge_mw = (
            self.max_mw if mw is None else mw for mw in (self.max_charge_mw, self.max_discharge_mw)
        )
        gains = (
            24 * charge_mw * self.charge_efficiency,
            24 * discharge_mw / self.discharge_efficiency,
        )
        if any(b - a > gains[0] or a - b > gains[1] for a, b in pairwise(levels + levels[:1])):
            raise ValueError("midnight_mwh changes by more than max_mw can in a day. Raise max_mw.")


class FlexibleLoad(Resource):
    min_mw: Amount = key(0.0, "Least consumption.")
    max_mw: Amount = key(..., "Most consumption.")
    benefit_per_mwh: float = key(..., "What consuming is worth, and the price of a reserve call.")
    reserve_cost: Amount = key(0.0, "c1 in the hourly cost c1·r + c2·r² of reserve, each way.")
    reserve_quadratic_cost: Amount = key(0.0, "c2 in the same.")

    def _check(self) -> None:
        self._require_order("min_mw", "max_mw")


class DcLine(Resource):
    to_bus: Name = key(..., "The other end. Flow towards it is positive.")
    max_mw: float = key(..., "Largest flow, as it is sent.")
    min_mw: float | None = key(None, "Smallest flow. Default: `max_mw` the other way.")
    loss_percent: float = key(0.0, "Lost of what is sent.", ge=0, lt=100)
    no_load_loss_mw: Amount = key(0.0, "Drawn at `to_bus` at any flow.")

    @property
    def least_mw(self) -> float:
        """`min_mw`, or its default."""
        return -self.max_mw if self.min_mw is None else self.min_mw

    def _check(self) -> None:
        self._require_order("min_mw", "max_mw")
        if self.least_mw > self.max_mw:
            raise ValueError("max_mw is negative. Give a min_mw below it, or swap the ends.")
        if self.bus == self.to_bus:
            raise ValueError("bus and to_bus are the same. Name its other end.")


class Transformer(Section):
    rating_mva: Size = key(..., "Thermal limit, and the base of both percentages.")
    reactance_percent: Size = key(10.0, "Series reactance.")
    resistance_percent: Amount = key(0.4, "Series resistance.")
    boost_percent: float = key(
        0.0, "How far a fixed tap raises the feeder, in place of a tap changer.", ge=-20, le=20
    )


class Tap(Section):
    branch: Name = key(..., "The transformer. The tap is at its from end.")
    range_percent: float = key(
        10.0, "How far it moves each way from the grid's ratio.", gt=0, le=30
    )
    steps: int = key(8, "Its positions each way.", ge=1, le=1000)


class SwitchedShunt(Section):
    name: Name = key(..., "Unique among the shunts.")
    bus: Name | None = key(None, "A transmission bus. Optional on `single_bus`.")
    step_mvar: float = key(..., "What each step injects at 1 pu. A reactor's is negative.")
    steps: int = key(
        1, "How many there are. All are off until a voltage needs them.", ge=1, le=1000
    )

    def _check(self) -> None:
        if not self.step_mvar:
            raise ValueError("step_mvar is 0. Give the size of a step, or remove the shunt.")


class Area(Section):
    grid: GridSource = key(
        "single_bus",
        "`single_bus`, a [file or a name](grids.md), or a written grid.",
    )
    branch_ratings_mva: dict[str, Size] = key({}, "By branch name; replaces the grid's rating.")
    min_vm_pu: Size | None = key(None, "Lowest voltage. Default: the grid's own, or 0.9.")
    max_vm_pu: Size | None = key(None, "Highest voltage. Default: the grid's own, or 1.1.")
    load: Load = key(Load(), "Inflexible load, spread like the grid's own loads.")
    wind_farms: list[WindFarm] | None = key(None, f"Curtailable, with forecast error. {_OWN}")
    pv: list[Pv] | None = key(None, f"Free. {_OWN}")
    static_generators: list[StaticGenerator] | None = key(
        None, f"Free, such as run-of-river plants. {_OWN}"
    )
    storage: list[Storage] | None = key(None, f"Aims at `initial_mwh` each midnight. {_OWN}")
    flexible_loads: list[FlexibleLoad] | None = key(
        None, f"Follow the price, and are the source of a DSO's reserve. {_OWN}"
    )
    missing_cost_per_mwh: float | None = key(None, "For the grid's generators that have no cost.")

    def _check(self) -> None:
        self._require_order("min_vm_pu", "max_vm_pu")


class Transmission(Area):
    generators: list[TransmissionGenerator] | None = key(
        None, "Default: the grid's own, with their limits and costs."
    )
    dc_lines: list[DcLine] | None = key(None, f"The market sets their flows. {_OWN}")
    commitment: bool = key(True, "Whether generators can be switched off. If not, all must run.")
    generator_vm_pu: _Setpoints | None = key(
        None, f"The voltage that generators hold: one for all, or by bus. {_OWN}"
    )
    taps: list[Tap] | None = key(
        None, f"Tap changers for [voltage control](grids.md#voltage-control). {_OWN}"
    )
    tap_range_percent: float = key(
        0.0, "Gives every other transformer a tap of this range each way, in 8 steps.", ge=0, le=30
    )
    switched_shunts: list[SwitchedShunt] | None = key(
        None, f"Capacitors and reactors for voltage control. {_OWN}"
    )


class Dso(Area):
    name: Name = key(..., "Unique, and not `tso`.")
    bus: _Buses | None = key(
        None, "Its transmission bus, or a list for its copies. Optional on `single_bus`."
    )
    copies: int | None = key(
        None,
        "Makes this many DSOs, named NAME_1 and so on. Default: one for each `bus` of a list.",
        ge=1,
        le=limits.DSOS,
    )
    scale: Size = key(1.0, "Multiplies all of it, like that many feeders in parallel.")
    connection_mw: Amount | None = key(None, "Largest exchange either way. Default: no limit.")
    transformer: Transformer | None = key(
        None, "Default: an ideal one, with no impedance or limit."
    )
    head_vm_pu: Size | None = key(
        None, f"The voltage that a [tap changer](grids.md#the-head-voltage) holds. {_OWN}"
    )
    tap_range_percent: float | None = key(
        None,
        f"That tap changer's range each way; 0 removes it. Default: {TAP_RANGE_PERCENT:g}.",
        ge=0,
        le=30,
    )
    boundary_vm_pu: Size = key(1.0, "The transmission voltage that its market assumes.")
    reactive_cost: Amount = key(0.01, "Hourly cost per Mvar², so that none is made needlessly.")
    generators: list[DistributionGenerator] | None = key(None, f"Always on. {_OWN}")

    def _check(self) -> None:
        super()._check()
        if self.head_vm_pu and self.tap_range_percent == 0:
            raise ValueError("head_vm_pu cannot be held with a tap_range_percent of 0. Remove one.")


def _lists_resources(annotation: Any) -> bool:
    if isinstance(annotation, type) and issubclass(annotation, Resource):
        return True
    return any(map(_lists_resources, get_args(annotation)))


def _resource_keys() -> tuple[str, ...]:
    fields = Transmission.model_fields | Dso.model_fields
    keys = [name for name, field in fields.items() if _lists_resources(field.annotation)]
    # The order enters a run's fingerprint, in which generators come first.
    return tuple(sorted(keys, key=lambda name: name != "generators"))


RESOURCE_KEYS = _resource_keys()
"""The keys under which an operator lists resources."""
