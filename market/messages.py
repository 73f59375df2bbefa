"""What the TSO asks of a DSO during a round, and what the DSO replies.

The classes, their fields and their `kind` strings are the protocol between the simulators. Costs
are money over the whole round. An exchange is positive when the DSO imports.
"""

from typing import Annotated, Literal

from pydantic import Field

from market.data.base import Profile, Record
from market.data.convex import ConvexCost
from market.data.curves import Bid, Curve
from market.data.results import Position, Prices, ReserveAward, Trade
from market.rounds import DsoRound, Exchange, TsoRound


class Describe(Record):
    """A request for the DSO's full market data. The reply is a `Description`."""

    kind: Literal["describe"] = "describe"


class Description(Record):
    """A DSO's full market data for the round: its grid, loads, resources and costs."""

    kind: Literal["description"] = "description"
    dso: DsoRound


class Tender(Record):
    """A request for the DSO's demand curve, in a round of one period. The reply is a `Bid`."""

    kind: Literal["tender"] = "tender"


class Forward(Record):
    """A request that the DSO balance its own area, then bid what is left. The reply is a `Bid`."""

    kind: Literal["forward"] = "forward"
    feeder_check: bool
    """Whether the bid must keep the feeder within its thermal and voltage limits."""


class Offer(Record):
    """Prices at which a DSO is to clear its own market. The reply is an `Answer`.

    Attributes:
        kind: The message's tag, always `"offer"`.
        prices: The prices of imports, exports and reserve, each with one value for each period.
        buys_reserve: Whether the DSO may sell reserve in this round.
        keeps_reserve: In balancing, whether the reserve that the DSO sold day-ahead must stay free
            for the TSO to call. If not, the DSO may use it itself.
        exchange: A rule that the DSO keeps even by shedding load: `"free"` for no rule, `"import"`
            for no exports, `"scheduled"` for the contracted exchange, or `"none"` for no exchange.
        suggestion: A position that the TSO would like the DSO to take, which breaks ties in the
            TSO's favour. With `None`, the DSO takes its own optimum.
        tolerance: The DSO takes the suggestion if that costs no more than this above its own
            optimum, in money over the round.
        by_turnover: Whether `tolerance` is that of the whole round, which the DSO is to narrow to
            its own turnover, as `Rules.dso_tolerance` does.
        describe: Whether the DSO is asked to add its full data to its answer. It may decline.

    Example:
        A flat price of 6 per MWh, with no exports and no reserve::

            prices = energy_prices(6, len(tso.periods), rules)
            offer = Offer(prices=prices, buys_reserve=False, exchange="import")
    """

    kind: Literal["offer"] = "offer"
    prices: Prices
    buys_reserve: bool = True
    keeps_reserve: bool = True
    exchange: Exchange = "free"
    suggestion: Position | None = None
    tolerance: float = 0.0
    by_turnover: bool = False
    describe: bool = False


class Answer(Record):
    """The position that a DSO takes at an offer's prices."""

    kind: Literal["answer"] = "answer"
    position: Position
    regret: float
    """What the suggestion would cost above the DSO's own optimum, or 0 if there was none."""
    generation_cost: float
    """The cost of the DSO's own generators, which goes into the scale of the certificate."""
    own_turnover: float = 0.0
    """Its own costs in each period, summed without their signs. They go into its turnover."""
    dso: DsoRound | None = None
    """Its full data, if the offer asked for them. They give the common market's commitment."""


class MarketModel(Record):
    """The TSO's market in full, from which a leading DSO foresees how it will clear."""

    tso: TsoRound
    others: dict[str, Position]
    """The other DSOs' positions, which the leader takes as given."""
    watched: list[tuple[int, int]] | None
    """The monitored (branch, period) pairs of the PTDF form, or `None` for the full network."""


class Turn(Record):
    """A request for a leading DSO's best-response step. The reply is a `Move`."""

    kind: Literal["turn"] = "turn"
    market: MarketModel | Curve
    """The TSO's market. For one period, the nodal price at each exchange describes it fully."""
    standing: Position
    """The DSO's current position, from which it searches."""


class Move(Record):
    """A position that a leading DSO would take."""

    kind: Literal["move"] = "move"
    position: Position
    cost: float
    """The DSO's cost there, with its payments at the prices that it foresees."""


class Audit(Record):
    """A deviation check: the DSO searches all its moves for one that beats its current trade.

    The reply is a `Verdict`.
    """

    kind: Literal["audit"] = "audit"
    market: MarketModel | Curve
    deal: Trade
    """The DSO's current position, at the nodal prices of the TSO's own clearing."""
    tolerance: float = 0.0
    """The gap at which a search in a `MarketModel` may stop. A search along a curve is exact."""
    rent: float = 0.0
    """With a `MarketModel`: what the DSO pays for its trade, less what it adds to the TSO's cost.

    No position costs the DSO less than it would at the trade's prices, less this.
    """
    generation_cost: float | None = None
    """That of the round. With its own turnover, it tells the DSO how much finer to search."""


class Verdict(Record):
    """The result of a DSO's deviation check."""

    kind: Literal["verdict"] = "verdict"
    best: Move
    """The best move that was found."""
    bound: float
    """A proven lower bound on the cost of any move."""
    settled_cost: float
    """The DSO's cost at its current trade, with payments."""
    generation_cost: float
    """The cost of the DSO's own generators at that trade."""
    foreseen_tso_cost: float | None
    """The TSO's cost at the current positions, in the leader's own model. A curve gives `None`."""
    own_turnover: float = 0.0
    """Its own costs in each period, summed without their signs. They go into its turnover."""
    is_local: bool = False
    """Whether the market was too large for the DSO to search all its moves."""


class Settle(Record):
    """The DSO's final trade, which ends the round. The reply is a `Receipt`."""

    kind: Literal["settle"] = "settle"
    deal: Trade
    called_mw: list[float]
    """The reserve that the TSO calls from each of the DSO's awards. Up is positive."""


class Receipt(Record):
    """A DSO's confirmation that it has settled."""

    kind: Literal["receipt"] = "receipt"
    bands: list[list[ReserveAward]]
    """The reserve that the TSO may call, by period and flexible load."""
    storage_mw: float | None = None
    """The power of its stores. A DSO that gives this is also sent each kind of `OperatingAsk`."""
    is_short: bool = False
    """Whether its own schedule sheds load or leaves a surplus."""


class Terms(Record):
    """What a DSO may count on for its trades in the periods of the outlook's look-ahead."""

    prices: list[ConvexCost] = []
    """By period, the hourly cost of each exchange. Without, it goes by its own plan's prices."""
    firm: bool = False
    """Whether the arrangement guarantees them, also beyond the look-ahead."""
    keeps_reserve: bool = True
    """Whether the reserve that it sold must stay free."""
    news: bool = False
    """Whether anything has turned out otherwise than planned, so far in the run."""


class Foresee(Record):
    """A request for what the DSO expects to exchange later. The reply is a `Nomination`."""

    kind: Literal["foresee"] = "foresee"
    terms: Terms
    describe: bool = False
    """Whether it is to give its full data instead, for a look-ahead of the common market."""


class Nomination(Record):
    """A DSO's expected exchange by period, or else its full data over those periods."""

    kind: Literal["nomination"] = "nomination"
    exchange_mw: Profile | None = None
    dso: DsoRound | None = None


class Advise(Record):
    """The terms on which a DSO is to renew its stores' cost-to-go. The reply is `Noted`."""

    kind: Literal["advise"] = "advise"
    terms: Terms


class Declare(Record):
    """A request for the DSO's own deviation from its plan. The reply is a `Deviation`."""

    kind: Literal["declare"] = "declare"


class Deviation(Record):
    """What a DSO would have to import beyond its contract, if nothing were dispatched anew."""

    kind: Literal["deviation"] = "deviation"
    mw: float


class Permit(Record):
    """What a DSO may trade in this round beyond its own deviation. The reply is `Noted`."""

    kind: Literal["permit"] = "permit"
    need_mw: float | None
    """What the system lacks, negative if it has too much. `None` lifts the limit."""


class Relieve(Record):
    """After a settlement that sheds load or leaves a surplus: a request for `Relief`."""

    kind: Literal["relieve"] = "relieve"
    direction: Literal[1, -1]
    """1 if the TSO lacks power, and -1 if it has too much."""


class Relief(Record):
    """What each of a DSO's stores could still do, at the value of the energy in it."""

    kind: Literal["relief"] = "relief"
    awards: list[ReserveAward]


class Call(Record):
    """The TSO's emergency call on a DSO's stores. The reply is `Noted`."""

    kind: Literal["call"] = "call"
    awards: list[ReserveAward]
    called_mw: list[float]
    """What is called from each award. Up is positive."""


class Noted(Record):
    """A DSO's confirmation of a message that asks for nothing."""

    kind: Literal["noted"] = "noted"


OperatingAsk = Foresee | Advise | Declare | Permit | Relieve | Call
"""A message that stands before or after an arrangement's dialogue, and is the same under all."""

Ask = Annotated[
    Describe | Tender | Forward | Offer | Turn | Audit | Settle | OperatingAsk,
    Field(discriminator="kind"),
]
"""Any message from the TSO to a DSO."""

Reply = Annotated[
    Description | Bid | Answer | Move | Verdict | Receipt | Nomination | Deviation | Relief | Noted,
    Field(discriminator="kind"),
]
"""Any message from a DSO to the TSO."""
