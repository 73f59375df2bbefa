"""The recorder. It writes one Parquet file for each table and market day."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from market.network import Network
from scenarios.calendar import Calendar
from simulators.base import Inputs, Simulator, received
from simulators.rows import Rows
from simulators.signals import DsoResult, FlowResult, Outlook, TsoResult
from simulators.tables import TABLES


class Recorder(Simulator):
    model = "Recorder"
    parameters = ["folder", "calendar", "networks", "price_band"]
    attributes = ["outlooks", "tso_results", "dso_results", "flows", "recorded_minutes"]

    def set_up(self, **parameters: Any) -> None:
        self._folder = Path(parameters["folder"])
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._networks = {n: Network.model_validate(m) for n, m in parameters["networks"].items()}
        self._price_band = parameters["price_band"]
        self._days: dict[int, Rows] = {}

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        outlooks = {outlook.gate: outlook for outlook in received(inputs, "outlooks", Outlook)}
        order = list(self._networks)
        dsos = sorted(received(inputs, "dso_results", DsoResult), key=lambda d: order.index(d.name))
        for tso in received(inputs, "tso_results", TsoResult):
            gate = tso.gate
            if gate.day not in self._days:
                self._days[gate.day] = Rows(self._calendar, self._networks, self._price_band)
            answers = [dso for dso in dsos if dso.gate == gate]
            self._days[gate.day].add_round(minute, outlooks[gate], tso, answers)
        for flow in received(inputs, "flows", FlowResult):
            day, end_minute = flow.gate.day, flow.gate.span.end_minute
            self._days[day].add_flow(flow)
            if end_minute == self._calendar.days[day].end_minute:
                self._write(day, self._days.pop(day))
            return {"recorded_minutes": end_minute}
        return {}

    def _write(self, day: int, rows: Rows) -> None:
        for name, table in TABLES.items():
            (self._folder / name).mkdir(parents=True, exist_ok=True)
            data = pa.Table.from_pylist(rows.tables[name], schema=table.schema)
            with (self._folder / name / f"day-{day + 1:04}.parquet").open("wb") as file:
                parquet.write_table(data, file)
