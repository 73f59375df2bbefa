"""The recorder. It writes one Parquet file for each table and market day."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from market.network import Network
from scenarios.calendar import Calendar
from scenarios.system import Regulation, TsoSystem
from simulators.base import Inputs, Simulator, received
from simulators.delivery import cut_short, with_true_losses
from simulators.rows import Rows
from simulators.signals import Delivery, DsoResult, FlowResult, Outlook, TsoResult
from simulators.tables import TABLES


class Recorder(Simulator):
    model = "Recorder"
    parameters = ["folder", "calendar", "tso", "networks", "price_band"]
    attributes = [
        "deliveries",
        "outlooks",
        "tso_results",
        "dso_results",
        "flows",
        "recorded_minutes",
    ]

    def set_up(self, **parameters: Any) -> None:
        self._folder = Path(parameters["folder"])
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._tso = TsoSystem.model_validate(parameters["tso"])
        self._networks = {n: Network.model_validate(m) for n, m in parameters["networks"].items()}
        band = parameters["price_band"]
        self._price_band = None if band is None else Regulation.model_validate(band)
        self._days: dict[int, Rows] = {}

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        outlooks = {outlook.gate: outlook for outlook in received(inputs, "outlooks", Outlook)}
        flows = {flow.gate: flow for flow in received(inputs, "flows", FlowResult)}
        deliveries = {one.gate: one for one in received(inputs, "deliveries", Delivery)}
        order = list(self._networks)
        answers = sorted(
            received(inputs, "dso_results", DsoResult), key=lambda d: order.index(d.name)
        )
        for tso in received(inputs, "tso_results", TsoResult):
            gate, flow = tso.gate, flows[tso.gate]
            dsos = [dso for dso in answers if dso.gate == gate]
            if flow.areas:
                tso, dsos = with_true_losses(self._tso, tso, dsos, flow.areas)
            delivery = deliveries.get(gate, Delivery(gate=gate, minutes=gate.span.period_minutes))
            share = delivery.minutes / gate.span.period_minutes
            tso, dsos = cut_short(tso, share), [cut_short(dso, share) for dso in dsos]
            if gate.day not in self._days:
                self._days[gate.day] = Rows(self._calendar, self._networks, self._price_band)
            self._days[gate.day].add_round(minute, delivery, outlooks[gate], tso, dsos, flow)
        for gate, delivery in deliveries.items():
            end_minute = minute + delivery.minutes
            if end_minute == self._calendar.days[gate.day].end_minute:
                self._write(gate.day, self._days.pop(gate.day))
            return {"recorded_minutes": end_minute}
        return {}

    def _write(self, day: int, rows: Rows) -> None:
        for name, table in TABLES.items():
            (self._folder / name).mkdir(parents=True, exist_ok=True)
            data = pa.Table.from_pylist(rows.tables[name], schema=table.schema)
            with (self._folder / name / f"day-{day + 1:04}.parquet").open("wb") as file:
                parquet.write_table(data, file)
