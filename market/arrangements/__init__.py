"""The orders of play. Each is the TSO's side of a round's dialogue with the DSOs."""

from market.arrangements import centralised, dso_leader, fixed_tariff, tso_leader
from market.arrangements.dialogue import Arrangement

ARRANGEMENTS: dict[str, Arrangement] = {
    "tso_leader": tso_leader.play,
    "dso_leader": dso_leader.play,
    "centralised": centralised.play,
    "fixed_tariff": fixed_tariff.play,
}
