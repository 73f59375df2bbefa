"""The orders of play. Each is the TSO's side of a round's dialogue with the DSOs.

What is listed here serves to write an arrangement of your own: see docs/arrangements.md.
"""

from market.arrangements.dialogue import Dialogue, descriptions, posted
from market.common_market import clear_common_market
from market.messages import Offer
from market.outcomes import Outcome, Prices
from market.price_setting import energy_prices
from market.rounds import DsoRound, Rules, TsoRound
from market.tso_market import nodal_prices

__all__ = [
    "Dialogue",
    "DsoRound",
    "Offer",
    "Outcome",
    "Prices",
    "Rules",
    "TsoRound",
    "clear_common_market",
    "descriptions",
    "energy_prices",
    "nodal_prices",
    "posted",
]
