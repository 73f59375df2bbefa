"""The wind simulator. It alone holds the outcomes, and gives each out when its period begins."""

from typing import Any

from scenarios.calendar import Calendar
from scenarios.system import WindSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.signals import Gate, Outlook
from simulators.wind_errors import WindModel


class Wind(Simulator):
    model, parameters, attributes = "Wind", ["system", "calendar"], ["gates", "outlooks"]

    def set_up(self, **parameters: Any) -> None:
        self._wind = WindModel(
            WindSystem.model_validate(parameters["system"]),
            Calendar.model_validate(parameters["calendar"]),
        )

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        return sent(
            outlooks=[outlook(self._wind, gate) for gate in received(inputs, "gates", Gate)]
        )


def outlook(wind: WindModel, gate: Gate) -> Outlook:
    ahead, forecast_mw = gate.market == "day_ahead", wind.forecast_mw(gate.span)
    up_mw, down_mw = wind.reserve_mw(gate.span) if ahead else ([0.0], [0.0])
    return Outlook(
        gate=gate,
        forecast_mw=forecast_mw,
        available_mw=forecast_mw if ahead else wind.actual_mw(gate.span),
        reserve_up_mw=up_mw,
        reserve_down_mw=down_mw,
    )
