"""The weather's simulator. It alone holds the outcomes, and gives each out when it is due."""

from typing import Any

from scenarios.calendar import Calendar
from scenarios.system import WindSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.failures import SimulatorError
from simulators.signals import Notice
from simulators.uncertainty.weather import Weather


class Wind(Simulator):
    """The simulator that gives each round its wind, its reserve needs and its forecast errors.

    A day-ahead round gets forecasts and the reserve requirement. A balancing round gets that
    period's outcomes of wind, load and PV, which no other simulator knows in advance.

    Parameters:
        system: The `WindSystem`, as a JSON object.
        calendar: The run's `Calendar`, as a JSON object.

    Inputs:
        notices: A `Notice` for each round that is due, from the clock.
        available_mw: Optionally, a farm's outcome in MW from another simulator, at that farm's
            child entity, a `Farm`. The latest value replaces the error model's. One outside 0 to
            the farm's capacity raises `SimulatorError`.

    Outputs:
        outlooks: An `Outlook` for each notice, for the operators and the recorder.
    """

    model = "Wind"
    parameters = ["system", "calendar"]
    attributes = ["notices", "outlooks"]
    port = "Farm", "available_mw"

    def set_up(self, **parameters: Any) -> None:
        system = WindSystem.model_validate(parameters["system"])
        self._weather = Weather(system, Calendar.model_validate(parameters["calendar"]))
        self._capacity_mw = {farm.name: farm.capacity_mw for farm in system.farms}
        self.port_names = list(self._capacity_mw)
        self._fed_mw: dict[str, list[float]] = {}
        """The latest outcomes from another simulator, which take the place of our own."""

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        for farm, fed in self.at_ports.items():
            mw = sum(map(float, fed["available_mw"].values()))
            capacity_mw = self._capacity_mw[farm]
            if not 0 <= mw <= capacity_mw:
                cause = f"was fed {mw:g} MW at minute {minute}, outside 0 to {capacity_mw:g} MW"
                raise SimulatorError(
                    f"the farm '{farm}' {cause}. Correct the feed or the capacity."
                )
            self._fed_mw[farm] = [mw]
        notices = received(inputs, "notices", Notice)
        return sent(outlooks=[self._weather.outlook(notice, self._fed_mw) for notice in notices])
