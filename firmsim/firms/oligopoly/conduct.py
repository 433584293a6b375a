"""From an oligopoly's demand and conduct to the numbers that its kernel prices with."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from firmsim.kernels.markups import POWERS, MarkupRule
from firmsim.models.oligopoly import Oligopoly

FRINGE_ACCURACY = 2e-12  # relative, of a small firm's share


@lru_cache(maxsize=64)
def markup_rule(model: Oligopoly) -> MarkupRule:
    """Each conduct's markup is σ/(σ−1) · (1 − a s)/(1 − b s), up to the cap."""
    sigma = float(model.sigma)
    eta = float(model.eta)
    a, b = {
        "bertrand": ((sigma - eta) / sigma, (sigma - eta) / (sigma - 1)),
        "cournot": (0.0, (sigma - eta) / (eta * (sigma - 1))),
        "monopolistic": (0.0, 0.0),
    }[model.conduct]
    highest_rise = model.max_markup / model.lowest_markup
    if highest_rise == 1:
        a = 0.0
        b = 0.0
    top_share = 1.0
    if 1 - a > highest_rise * (1 - b):
        top_share = (highest_rise - 1) / (highest_rise * b - a)
    top_rise = (1 - a * top_share) / (1 - b * top_share)
    fringe_lead, fringe = _fringe(a, b, sigma - 1, top_share)
    return MarkupRule(
        power=sigma - 1,
        spending_power=(eta - 1) / (sigma - 1),
        lowest_markup=model.lowest_markup,
        a=a,
        b=b,
        log_top_share=math.log(top_share),
        log_top_lead=math.log(top_share) + (sigma - 1) * math.log(top_rise),
        log_top_profit=math.log(top_share * (1 - 1 / (model.lowest_markup * top_rise))),
        log_fringe_lead=math.log(fringe_lead),
        fringe=fringe,
    )


def _fringe(a: float, b: float, power: float, top_share: float) -> tuple[float, tuple[float, ...]]:
    """The largest lead up to which one polynomial gives the share, and its coefficients."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
    largest_share = min(top_share / 2, 1 / (1 + power * (b - a)))
    while True:
        share = largest_share * nodes
        share_per_lead = np.exp(power * (np.log1p(-b * share) - np.log1p(-a * share)))
        lead = share / share_per_lead
        fit = Chebyshev.fit(lead, share_per_lead, POWERS - 1).convert(kind=Polynomial)
        if abs(fit(lead) / share_per_lead - 1).max() < FRINGE_ACCURACY:
            coefficients = np.pad(fit.coef, (0, POWERS - len(fit.coef)))
            return float(lead[-1]), tuple(map(float, coefficients))
        largest_share *= 0.8
