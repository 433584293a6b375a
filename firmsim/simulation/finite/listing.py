"""A finite world's firms as a table."""

from collections.abc import Iterator

import pandas as pd

from firmsim.errors import InputError
from firmsim.simulation.finite.economy import FiniteEconomy
from firmsim.simulation.firm_tables import FirmListing, firm_frame


class WholeListing(FirmListing):
    row_meaning = "whole firms of the first finite world, each of weight 1"

    def __init__(self, economy: FiniteEconomy, sector: int) -> None:
        self.economy = economy
        self.sector = sector
        self.firms = economy.sectors[sector]
        self.roster = self.firms.roster

    def frames(self, sources: range) -> Iterator[pd.DataFrame]:
        world = self.economy.first_world
        roster = self.firms.roster_at(world.chosen(self.sector))
        for rows in world.rows(self.sector):
            wanted = (rows.source >= sources.start) & (rows.source < sources.stop)
            yield firm_frame(roster, rows, wanted)

    def has_firms(self, source: int) -> bool:
        return bool(self.firms.expected_sellers[0, :, source].any())

    def sample(self, source: int, size: int) -> Iterator[pd.DataFrame]:
        raise InputError("A finite world's firms all have weight 1 already. Use firms().")
