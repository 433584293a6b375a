"""What it takes to read `Rows`, whichever population listed them."""

from dataclasses import dataclass

from firmsim.arrays import Floats
from firmsim.distributions.ranking import Ranking


@dataclass(frozen=True, eq=False, kw_only=True)
class Roster:
    """One sector's labels, and the productivity and costs that go with a firm's rank.

    With φ the ranking's productivity, a firm's own is exp(log_productivity) · φ, and its
    delivered cost is exp(log_cost) / φ.
    """

    sector: str
    markets: tuple[str, ...]
    sources: tuple[str, ...]
    ranking: Ranking
    log_cost: Floats  # [scenario, market, source], over the market's baseline price index
    log_productivity: Floats  # [scenario, source]
    has_prices: bool = True  # False where costs cannot be told from demand

    @property
    def scenarios(self) -> int:
        return len(self.log_cost)
