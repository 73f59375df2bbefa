"""What the recorder is told of the system."""

from market.data.base import Record
from market.data.network import Network
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem, Regulation, TsoSystem


class Recorded(Record):
    """What the recorder needs to know of the system."""

    calendar: Calendar
    regulation: Regulation
    tso: TsoSystem
    networks: dict[str, Network]
    dsos: list[DsoSystem]
    """Their costs and loads, which tell a real price from a penalty."""
