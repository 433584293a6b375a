"""EKK's Tables 5 and 6: exit and growth of French firms by initial size"""

from collections.abc import Iterator

import numpy as np
from firmsim.validation._french import ESTIMATES, SOURCE

import firmsim as fs
from firmsim.sellers import Sellers
from firmsim.validator.checks import Check

DECILES = ("10-20", "20-30", "30-40", "40-50", "50-60")
PRINTED = {
    ("firms", "Table 5"): (-24.6, -16.2, -10.7, -7.4, -4.9),
    ("sales", "Table 6"): (-47.7, -39.0, -32.3, -26.6, -21.6),
}
NOTE = "From the home market alone, where sellers fall by 12% and sales by 5%."


def checks() -> Iterator[Check]:
    france = Sellers(
        exporter="FR",
        markets=("FR",),
        firms=np.array([231_402.0]),
        sellers_ratio=np.array([0.88]),
        sales_ratio=np.array([0.95]),
    )
    outcomes = fs.simulate(france, ESTIMATES, draws=4_000_000).outcomes
    change = outcomes.set_index(["outcome", "group"])["change_pct"]
    for (outcome, table), figures in PRINTED.items():
        for decile, printed in zip(DECILES, figures, strict=True):
            result = f"Change in {outcome}, %, size percentiles {decile}"
            yield Check(
                result,
                published=printed,
                ours=change[outcome, decile],
                tolerance=1.0,
                source=f"{SOURCE}, {table}",
                note=NOTE,
            )
