"""The DSOs answer a fixed tariff and sell no reserve. The TSO serves the result."""

from market.arrangements.dialogue import Dialogue, posted
from market.arrangements.traits import declare, trades_later
from market.data.results import Outcome
from market.data.rules import Rules, energy_prices
from market.messages import Offer
from market.rounds import TsoRound


@trades_later("tariff")
@declare("the DSOs answer a fixed tariff", needs_tariff=True)
def play(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Post the tariff, at which each DSO may import or export."""
    return _post_tariff(tso, rules, import_only=False)


@trades_later("import_tariff")
@declare("the DSOs answer a fixed tariff, and may not export", needs_tariff=True)
def play_import_only(tso: TsoRound, rules: Rules) -> Dialogue[Outcome]:
    """Post the tariff, and forbid exports."""
    return _post_tariff(tso, rules, import_only=True)


def _post_tariff(tso: TsoRound, rules: Rules, *, import_only: bool) -> Dialogue[Outcome]:
    if rules.fixed_tariff is None:
        raise ValueError("fixed_tariff is played without a tariff")
    tariff = Offer(
        prices=energy_prices(rules.fixed_tariff, len(tso.periods), rules),
        buys_reserve=False,
        exchange="import" if import_only else "free",
    )
    return (yield from posted(tso, rules, dict.fromkeys(tso.dso_buses, tariff)))
