"""The user's prices, lined up with the countries of the gravity equation."""

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links.country_tables import CountryTables
from firmsim.estimation.links.source_effects import CostEquation
from firmsim.estimation.price_gaps.survey import Survey
from firmsim.messages import listed
from firmsim.models.base import Model

_FEWEST_GOODS = 5  # with fewer, the second largest gap is about the mean


def prices_of(tables: CountryTables) -> pd.DataFrame:
    prices = tables.side("prices")
    if prices is None:
        raise InputError("There are no prices. Give a table of country, good and price.")
    return prices


def survey_of(
    equation: CostEquation, prices: pd.DataFrame, model: Model, remarks: Remarks
) -> tuple[Survey, Floats]:
    """The survey that collected these prices, and their logs as [good, surveyed market]."""
    if equation.lacking.any():
        raise InputError(
            "Simulating prices needs a trade cost on every link, and covariates are missing for "
            f"{equation.lacking_listed()}. Add them."
        )
    countries = pd.Index(equation.data.countries)
    wide = prices.pivot(index="good", columns="country", values="price")
    if strangers := list(wide.columns.difference(countries)):
        remarks.drop("countries' prices", len(strangers), f"no flows ({listed(strangers)})")
    if unpriced := list(countries.difference(wide.columns)):
        remarks.note(f"These have no prices, and count only as suppliers: {listed(unpriced)}.")
    markets = np.flatnonzero(countries.isin(wide.columns))
    wide = wide[countries[markets]]
    comparable = wide.count(axis=1) > 1
    remarks.drop("goods", np.sum(~comparable), "priced in fewer than two countries")
    log_prices = np.log(wide[comparable].to_numpy(float))
    priced = ~np.isnan(log_prices)
    goods_in_common = priced.T.astype(float) @ priced
    enough = goods_in_common >= _FEWEST_GOODS
    traded = equation.used[np.ix_(markets, markets)]
    remarks.drop("pairs", np.sum(traded & ~enough), f"fewer than {_FEWEST_GOODS} goods in common")
    if np.sum(traded & enough) < 3:
        raise InputError(
            f"theta is not identified: fewer than 3 trading pairs have {_FEWEST_GOODS} priced "
            "goods in common. Add goods, and check that prices and flows use the same labels."
        )
    survey = Survey(
        model=model,
        markets=markets,
        priced=priced,
        pairs=traded & enough,
        traded=equation.used,
        share_noise=float(equation.residuals.std()),
    )
    return survey, log_prices
