"""The first world's oligopolists as a table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.distributions.ranking import PowerLaw
from firmsim.errors import InputError
from firmsim.firms.oligopoly.sales import Scene, Sold, log_boosts, rows_of
from firmsim.firms.roster import Roster
from firmsim.simulation.firm_tables import FirmListing, firm_frame
from firmsim.world import World


class OligopolyListing(FirmListing):
    row_meaning = "whole firms of the first world, each of weight 1"

    def __init__(
        self, world: World, sector: int, scenes: Sequence[Scene], log_productivity: Floats
    ) -> None:
        self.scenes = scenes
        self.sells = world.sales[sector] > 0
        log_price = np.nan_to_num(scenes[0].log_price, posinf=0.0)[:, None]
        self.roster = Roster(
            sector=world.sectors[sector],
            markets=world.countries,
            sources=world.countries,
            ranking=PowerLaw(scenes[0].products.model.theta),
            log_cost=np.array([scene.terms.log_cost - log_price for scene in scenes]),
            log_productivity=log_productivity,
        )

    def frames(self, sources: range) -> Iterator[pd.DataFrame]:
        products = self.scenes[0].products
        for run in products.runs(self.scenes[0].terms.sellers):
            rows = rows_of([Sold.of(scene, run) for scene in self.scenes], sources)
            frame = firm_frame(self.roster, rows)
            draw, source = np.divmod(frame["firm"].to_numpy(), products.sources)
            frame.insert(2, "product", draw % products.model.products + 1)
            is_after = frame["scenario"].to_numpy() == "counterfactual"
            shock = np.exp(np.where(is_after, log_boosts(self.scenes[-1], draw, source), 0.0))
            yield frame.assign(
                productivity=frame["productivity"] * shock, price=frame["price"] / shock
            )

    def has_firms(self, source: int) -> bool:
        return bool(self.sells[source])

    def sample(self, source: int, size: int) -> Iterator[pd.DataFrame]:
        raise InputError("An oligopoly's firms all have weight 1 already. Use firms().")
