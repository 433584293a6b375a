"""Gaubert and Itskhoki's two countries, at the parameters behind the moments in their code."""

import numpy as np

from firmsim.firms.oligopoly.products import DrawnProducts, MarketTerms
from firmsim.kernels.philox import make_key
from firmsim.models.oligopoly import Oligopoly
from firmsim.validator.checks import data_file

THETA = 4.3069
ADVANTAGE_MEAN = 0.1368  # of ln(T/T*)
ADVANTAGE_SD = 1.4223
ICEBERG = 1.3413
FIXED_COST = 0.94604e-5  # in the market's labour
WAGES = np.array([1, 1 / 1.13])  # France, and the rest of the world
SPENDING = np.array([126.75, 193.39])
COPIES = 4  # of each of the 119 industries


def economy(seed: int, conduct: str = "bertrand") -> tuple[DrawnProducts, MarketTerms]:
    """One world's products, and what they face."""
    shares = np.loadtxt(data_file("granular2021", "upstream/cdshare.csv"))
    tastes = np.tile(shares, COPIES) * len(shares)
    model = Oligopoly(
        theta=THETA,
        sigma=5,
        eta=1,
        conduct=conduct,
        products=len(tastes),
        advantage_sd=ADVANTAGE_SD / np.sqrt(2),  # at η = 1 only the ratio of technologies matters
        max_markup=1000,  # they have no cap
    )
    log_wage = np.log(WAGES) - np.array([ADVANTAGE_MEAN / THETA, 0])
    log_fixed_cost = np.log(FIXED_COST * WAGES * len(tastes) / SPENDING)
    terms = MarketTerms(
        log_cost=log_wage + np.log(ICEBERG) * (1 - np.eye(2)),
        log_fixed_cost=np.column_stack([log_fixed_cost, log_fixed_cost]),
        sellers=np.array([800.0, 1300.0]),
    )
    return DrawnProducts(
        model=model, key=make_key(seed, "granular"), sources=2, tastes=tastes
    ), terms
