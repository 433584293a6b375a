"""What each kind of firm can do. Nothing else outside models/ asks for a model's kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from firmsim.firms import surveys
from firmsim.firms.continuum.ekk import EKKFirms
from firmsim.firms.continuum.log_utility import LogUtilityFirms
from firmsim.firms.continuum.melitz import MelitzFirms
from firmsim.firms.continuum.population import DrawPlan, Population
from firmsim.firms.continuum.ricardian import goods_of
from firmsim.firms.continuum.selection import SelectedFirms
from firmsim.firms.fixed.auctions import AuctionedGoods
from firmsim.firms.fixed.base import FixedDraws
from firmsim.firms.fixed.strata import StratifiedFirms
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import WholeFirms
from firmsim.firms.whole.ekk import WholeEKK
from firmsim.firms.whole.goods import WholeGoods
from firmsim.firms.whole.melitz import WholeMelitz
from firmsim.models.base import Model
from firmsim.sellers import Sellers


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """How a kind's firms are made for each use, or None. Each takes a model of that kind."""

    # `simulate` on an equilibrium:
    continuum: Callable[[Any, SectorState, DrawPlan], Population] | None = None
    # `simulate` on one exporter's sellers:
    one_exporter: Callable[[Any, Sellers, DrawPlan], SelectedFirms] | None = None
    # `simulate` with population = "finite". It also takes the size that the user asked for.
    whole_firms: Callable[[Any, SectorState, DrawPlan, int | None], WholeFirms] | None = None
    # `solve_on_firms`. The model must be a `HeterogeneousModel`.
    on_firms: type[FixedDraws] | None = None
    # `estimate_price_gaps`:
    price_survey: surveys.SurveyedPrices | None = None


_RICARDIAN = Abilities(
    continuum=goods_of,
    whole_firms=WholeGoods.from_equilibrium,
    on_firms=AuctionedGoods,
    price_survey=surveys.CHEAPEST_SOURCES,
)

# A kind that is not here, such as armington or krugman, is solved and has no firms to draw.
ABILITIES = {
    "ek": _RICARDIAN,
    "bejk": _RICARDIAN,
    "melitz": Abilities(
        continuum=MelitzFirms.from_equilibrium,
        one_exporter=MelitzFirms.from_sellers,
        whole_firms=WholeMelitz.from_equilibrium,
        on_firms=StratifiedFirms,
        price_survey=surveys.SOLD_EVERYWHERE,
    ),
    "ekk": Abilities(
        continuum=EKKFirms.from_equilibrium,
        one_exporter=EKKFirms.from_sellers,
        whole_firms=WholeEKK.from_equilibrium,
    ),
    "log_utility": Abilities(continuum=LogUtilityFirms.from_equilibrium),
}


def abilities_of(model: Model) -> Abilities:
    return ABILITIES.get(model.kind, Abilities())


def kinds_with(ability: str) -> list[str]:
    """The kinds that have this field of `Abilities`."""
    return [kind for kind, abilities in ABILITIES.items() if getattr(abilities, ability)]
