"""Turns a validated scenario into the system that the simulators run."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from market.arrangements import registry
from market.data.rules import Rules
from scenarios.build.events import Areas, build_timeline
from scenarios.build.inputs import Inputs
from scenarios.build.operator import AreaBuilder, build_record
from scenarios.build.replicate import expand_dsos
from scenarios.build.unlimited import within_need
from scenarios.calendar import Calendar, Series
from scenarios.errors import Faults, Key, KeyedError, did_you_mean
from scenarios.grids.grid import GridData
from scenarios.naming import require_unique
from scenarios.schema.scenario import Market, Scenario
from scenarios.schema.series import PriceFile
from scenarios.system import TSO, Regulation, RelativeError, System, WindSystem

_PRICES = ("price_floor", "price_cap", "fixed_tariff")


class SystemBuilder:
    """Reads a scenario's grids and series and assembles its `System`, collecting every fault.

    `folder_of` gives the folder to which a path at a key is relative.

    Attributes:
        faults: What `build` found wrong.
        inputs: The files that `build` read, with the notes on them.
        areas: Each operator's section and grid, once `build` has succeeded.
    """

    inputs: Inputs
    areas: Areas

    def __init__(self, scenario: Scenario, folder_of: Callable[[Key], Path]) -> None:
        self._scenario = scenario
        self._folder_of = folder_of
        self.faults = Faults()

    def build(self) -> System | None:
        """Return the system, or `None` if anything is wrong. `faults` then says what."""
        with self.faults.collect():
            system = self._build()
            return None if self.faults.found else system
        return None

    def _build(self) -> System | None:
        """Assemble the system. Return `None` if a fault leaves an operator unbuilt."""
        scenario = self._scenario
        faults = self.faults
        market = scenario.market
        with faults.collect():
            require_runnable(scenario.arrangement, market, ("arrangement",))
        calendar = _build_calendar(scenario)
        zone = scenario.timezone if "timezone" in scenario.model_fields_set else None
        self.inputs = Inputs(self._folder_of, calendar.in_sight, zone)
        if market.reserve_coverage and not np.any(scenario.wind_error.std):
            self.inputs.notes.append(
                (("market", "reserve_coverage"), "no reserve for the wind: wind_error.std is 0.")
            )

        dsos = expand_dsos(scenario)
        areas = dict[str, AreaBuilder]()
        require_unique([(key, dso.name) for key, dso in dsos], reserved=(TSO,))
        for key, area in [(("transmission",), scenario.transmission), *dsos]:
            with faults.collect():
                areas[getattr(area, "name", TSO)] = AreaBuilder(area, key, self.inputs, faults)
        with faults.collect():
            require_unique(
                [(at, f.name) for a in areas.values() for at, f in a.listed("wind_farms")]
            )
        farms = [farm for area in areas.values() for farm in area.farms()]
        above = areas.get(TSO)
        buses = {dso.name: above.place(dso.bus, key) if above else 0 for key, dso in dsos}
        feeders = [
            areas[name].dso(above.grid.voltage_kv[bus] if above else 0)
            for name, bus in buses.items()
            if name in areas
        ]
        below = {farm: buses[dso.name] for dso in feeders for farm in dso.farm_buses}
        tso = above.tso(buses, below if market.deliverable_reserve else None) if above else None
        regulation = self._build_regulation(calendar)
        self._check_simulator_names(list(buses), [farm.name for farm in farms])
        if above is None or tso is None or len(feeders) < len(dsos):
            return None
        base_reserve_mw = self._base_reserve_mw(above.grid)
        if not scenario.power_flow.voltage_control:
            tso = tso.replace(voltage_controls=None)
        keys = {TSO: ("transmission",), **{dso.name: key for key, dso in dsos}}
        tso, feeders = within_need(
            tso,
            feeders,
            farms,
            load_steps_mw=sum(abs(step.mw) for step in scenario.load_steps)
            + sum(max(series.values) for series in base_reserve_mw.values()),
            period_h=market.balancing_minutes / 60,
            note=lambda operator, note: self.inputs.notes.append((keys[operator], note)),
        )
        self.areas = {name: (builder.area, builder.grid) for name, builder in areas.items()}
        return System(
            calendar=calendar,
            regulation=regulation,
            wind=build_record(
                WindSystem,
                scenario.wind_error,
                farms=farms,
                seed=scenario.seed,
                reserve_coverage=market.reserve_coverage,
                operators=list(areas),
                base_reserve_mw=base_reserve_mw,
                load_error=build_record(RelativeError, scenario.load_error),
                pv_error=build_record(RelativeError, scenario.pv_error),
            ),
            tso=tso,
            dsos=feeders,
            timeline=build_timeline(scenario, calendar, self.areas, tso, feeders, farms, faults),
            simulators=scenario.simulators,
            **scenario.power_flow.model_dump(exclude={"voltage_control"}),
        )

    def _base_reserve_mw(self, grid: GridData) -> dict[str, Series]:
        """Return the reserve that the scenario, or else its transmission grid, asks for."""
        found = {}
        for direction in ("up", "down"):
            name = f"reserve_{direction}_mw"
            given = getattr(self._scenario.market, name)
            if source := grid.reserve.get(direction) if given is None else given:
                with self.faults.collect():
                    found[direction] = self.inputs.requirement_mw(source, grid, ("market", name))
        return found

    def _check_simulator_names(self, dso_names: list[str], farm_names: list[str]) -> None:
        """Note a fault for each DSO or wind farm under `simulators` that does not exist."""
        simulators = self._scenario.simulators
        feed = simulators.wind_feed
        for key, names, known in (
            (("simulators", "dsos"), simulators.dsos, dso_names),
            (("simulators", "wind_feed", "farms"), feed.farms if feed else {}, farm_names),
        ):
            for name in names:
                if name not in known:
                    cause = f"unknown name. {did_you_mean(name, known)}"
                    self.faults.found.append(KeyedError((*key, name), cause))

    def _build_regulation(self, calendar: Calendar) -> Regulation:
        """Return the market's rules, with a series for each price that comes from a file."""
        market = self._scenario.market
        prices = dict[str, Series]()
        given = {name: getattr(market, name) for name in _PRICES}
        files = {name: price for name, price in given.items() if isinstance(price, PriceFile)}
        for name, source in files.items():
            with self.faults.collect():
                prices[name] = self.inputs.price(source, ("market", name))
        reserve_cap = market.reserve_price_cap
        rules = build_record(
            Rules,
            market,
            reserve_price_cap=market.reserve_shortfall_cost if reserve_cap is None else reserve_cap,
            **dict.fromkeys(files, 0.0),
            **self._scenario.solver.model_dump(),
        )
        regulation = Regulation(rules=rules, prices=prices, balancing_trade=market.balancing_trade)
        if files and len(prices) == len(files):
            self.faults.found += _price_faults(regulation.over(calendar.whole), calendar)
        return regulation


def require_runnable(name: str, market: Market, key: Key) -> None:
    """Raise a `KeyedError` unless the arrangement exists and can run with this `market` section.

    `key` is where the arrangement's name was written.
    """
    parts = registry.by_market(name)
    known = registry.names()
    for part in parts.values():
        if part not in known:
            raise KeyedError(key, f"unknown arrangement '{part}'. {did_you_mean(part, known)}")
        if registry.traits(part).needs_tariff and market.fixed_tariff is None:
            cause = f"the arrangement {part} needs this key. Add the tariff."
            raise KeyedError(("market", "fixed_tariff"), cause)
    if registry.traits(parts["day_ahead"]).balancing_only:
        cause = f"{parts['day_ahead']} is for balancing only"
        raise KeyedError(key, f"{cause}. Write it last, as in centralised+{parts['day_ahead']}.")


def _price_faults(rules: Rules, calendar: Calendar) -> list[KeyedError]:
    """Check prices from files as the schema checks constant ones, naming the first bad period."""
    floor, cap, tariff = (np.atleast_1d(getattr(rules, name) or 0.0) for name in _PRICES)
    export_pays_less = rules.export_price_ratio < 1
    negative = (
        "is negative, which would pay a DSO to import and export at once. Set export_price_ratio "
        "to 1."
    )
    too_high = "is above value_of_lost_load. Raise that."
    faults = []
    for name, faulty, cause in (
        ("price_floor", floor > cap, "is above price_cap. Lower the one or raise the other."),
        ("price_cap", cap > rules.value_of_lost_load, too_high),
        ("fixed_tariff", tariff > rules.value_of_lost_load, too_high),
        ("price_floor", (floor < 0) & export_pays_less, negative),
        ("fixed_tariff", (tariff < 0) & export_pays_less, negative),
    ):
        if faulty.any():
            time = calendar.time(calendar.whole.starts[faulty.argmax()])
            faults.append(KeyedError(("market", name), f"at {time:%Y-%m-%d %H:%M} UTC it {cause}"))
    return faults


def _build_calendar(scenario: Scenario) -> Calendar:
    market = scenario.market
    try:
        return Calendar.of(
            scenario.start,
            scenario.days,
            scenario.timezone,
            market.day_ahead_minutes,
            market.balancing_minutes,
            market.gate_closure,
        ).replace(past_midnight_minutes=60 * market.look_ahead_hours)
    except ValueError as error:
        cause = f"{error} in this zone. Choose shorter periods or another zone."
        raise KeyedError(("timezone",), cause) from error
