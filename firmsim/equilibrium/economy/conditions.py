"""What shocks can change: trade costs, tariffs, productivity and deficits."""

from dataclasses import dataclass, fields, replace

import numpy as np

from firmsim.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """Everything outside the model. Links are [sector, market, source]."""

    iceberg: Floats  # ln τ̂
    tariff: Floats  # ln(1 + rate)
    fixed_cost: Floats  # log of the shock to the quantity
    productivity: Floats  # [sector, source], ln ẑ
    deficit: Floats  # [country], in the numeraire: final spending less income
    net_imports: Floats  # [sector, market], in the numeraire: the part of it that is in no flow

    @property
    def trade_deficit(self) -> Floats:
        """[country]: the part of the deficit that the flows carry."""
        return np.asarray(self.deficit - self.net_imports.sum(axis=0))

    def without_deficits(self) -> "Conditions":
        return replace(self, deficit=0 * self.deficit, net_imports=0 * self.net_imports)

    def toward(self, end: "Conditions", progress: float) -> "Conditions":
        """Part of the way along the straight line to `end`: the path of every shock."""
        if progress == 1 or end is self:
            return end
        moved = {}
        for field in fields(self):
            start = getattr(self, field.name)
            moved[field.name] = start + progress * (getattr(end, field.name) - start)
        return Conditions(**moved)
