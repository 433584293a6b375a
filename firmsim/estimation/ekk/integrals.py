"""EKK's moments by quadrature: what the simulator's converge to, with no noise in their slopes.

A seller's depth in a market is w = −ln v, how far it clears the hurdle. Among a market's sellers
it is Exp(1). Given the depths, log sales are normal, so each distribution is a mixture of normals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_ndtr, ndtr, ndtri_exp

from firmsim.arrays import Floats, Ints, ratio
from firmsim.estimation.ekk.normal_mixtures import mixture_percentiles
from firmsim.models.ekk import EKK

_LEAST_SPREAD = 2e-3  # stands in for no entry shock, which would make the integrands step functions
_TAIL = 11.0  # nodes reach a chance of e^−11 at each end


class _SellersInBoth(NamedTuple):
    """[gap, node]: quadrature over the firms that sell both at home and in a market."""

    home_depth: Floats
    market_depth: Floats
    luck: Floats  # the market's standard entry shock less the home's
    chance: Floats


def entry(model: EKK, sellers: Floats, home: int, top: Ints) -> tuple[Floats, Floats]:
    """The firms in each string of the `top` markets, and each market's sellers' foreign markets.

    A firm of rank u enters a market with N sellers if u < (N/κ₂)·η^θ̃. Given u, it enters each
    market independently, so every count is one integral over ln u.
    """
    spread = _spread(model)
    log_kappa2 = spread**2 / 2
    log_hurdles = np.log(np.maximum(sellers, 1e-9)) - log_kappa2
    step = min(spread / 2, 0.25)
    lowest = log_hurdles[sellers > 0].min() - 7 * spread
    highest = log_hurdles.max() + spread * (spread + 7)
    log_rank = np.arange(lowest, highest, step)
    firms = step * np.exp(log_rank)  # [node]
    firms[0] /= -math.expm1(-step)  # every better firm sells everywhere too

    enters = ndtr((log_hurdles[:, None] - log_rank) / spread)
    return count_entry(firms, enters, home, top)


def count_entry(firms: Floats, enters: Floats, home: int, top: Ints) -> tuple[Floats, Floats]:
    """The same from the firms at each node of rank, and their chance to enter, [market, node]."""
    is_foreign = np.arange(len(enters)) != home
    exports = np.where(is_foreign[:, None], enters, 0.0)

    selling_at_home = firms * enters[home] if home >= 0 else firms
    strings = selling_at_home[None]  # [string, node]; each market adds a bit, so doubles them
    for market in top:
        strings = np.vstack([strings * (1 - enters[market]), strings * enters[market]])
    # Strings count exporters, so a firm in none of the top markets must sell in another.
    in_no_other = np.prod(1 - np.delete(exports, top, axis=0), axis=0)
    strings[0] *= 1 - in_no_other

    other_foreign_markets = exports.sum(axis=0) - exports
    foreign_markets = (enters * other_foreign_markets) @ firms + exports @ firms
    return strings.sum(axis=1), ratio(foreign_markets, enters @ firms)


def log_sales(model: EKK, fractions: Floats) -> Floats:
    """The percentiles of log sales over the mean, which are the same in every market.

    Sales over the mean are (κ₂/κ₁) · (α/η) · (1 − v^(λ/θ̃)) · v^(−1/θ̃).
    """
    common, own = _loadings(model)
    sd = math.hypot(common, own)
    below, chance = _nodes(min(max(sd / 2, 0.01), 0.25))
    depth = -np.log1p(-below)
    # Sellers are selected on η: among them, its standard normal has a mean of θ̃·σ_η.
    mean_shock = common * _spread(model)
    centres = log_size(model, depth) + mean_shock
    return mixture_percentiles(centres[None], chance[None], sd, fractions).ravel()


def log_home_sales(model: EKK, gaps: Floats, fractions: Floats, rough: bool = False) -> Floats:
    """[market, fraction]: percentiles of log home sales over their mean, among a market's sellers.

    A market's gap is the log of the home's sellers over its own.
    """
    common, own = _loadings(model)
    sd = math.hypot(common / math.sqrt(2), own)
    knots = _knots(gaps)
    firms = _sellers_in_both(model, knots, sd, rough)
    mean_shock = common * (_spread(model) - firms.luck) / 2
    centres = log_size(model, firms.home_depth) + mean_shock
    at_knots = mixture_percentiles(centres, firms.chance, sd, fractions)
    return _between(knots, at_knots, gaps)


def log_intensity(model: EKK, gaps: Floats, fractions: Floats, rough: bool = False) -> Floats:
    """The same for sales in the market over sales at home, each over its mean."""
    common, own = _loadings(model)
    sd = math.sqrt(2) * own
    knots = _knots(gaps)
    firms = _sellers_in_both(model, knots, sd, rough)
    relative_size = _size(model, firms.market_depth) - _size(model, firms.home_depth)
    centres = relative_size + common * firms.luck
    at_knots = mixture_percentiles(centres, firms.chance, sd, fractions)
    return _between(knots, at_knots, gaps)


def _spread(model: EKK) -> float:
    """θ̃·σ_η, the standard deviation of a firm's log hurdle in a market."""
    return max(model.theta_tilde * model.sigma_eta, _LEAST_SPREAD)


def _loadings(model: EKK) -> tuple[float, float]:
    """Of ln(α/η), on the standard normal behind η and on an independent one."""
    common = model.rho * model.sigma_alpha - model.sigma_eta
    own = model.sigma_alpha * math.sqrt(1 - model.rho**2)
    return common, own


def log_size(model: EKK, depth: Floats) -> Floats:
    """Log sales before shocks, over the market's mean. κ₂/κ₁ makes that mean 1."""
    return math.log(model.kappa2 / model.kappa1) + _size(model, depth)


def _size(model: EKK, depth: Floats) -> Floats:
    """Log sales before shocks: a lower price, and more of the market's consumers reached."""
    from_price = model.q * depth
    reach = -np.expm1(-model.lambda_ * model.q * depth)  # 1 − v^(λ/θ̃)
    return np.asarray(from_price + np.log(reach))


def _nodes(step: float) -> tuple[Floats, Floats]:
    """Points of (0, 1) that crowd towards both ends, and their weights."""
    each_side = math.ceil(_TAIL / step)
    points = expit(step * np.arange(-each_side, each_side + 1))
    weights = points * (1 - points) / (points @ (1 - points))
    return points, weights


def _sellers_in_both(model: EKK, gaps: Floats, sd: float, rough: bool) -> _SellersInBoth:
    """The smaller of a firm's two depths is Exp(1).

    The lead, which is the market's depth less the home's, is independent of it, and is one
    truncated normal above zero and another below. The narrower the normals that will be mixed,
    whose standard deviation is `sd`, the more nodes they need.
    """
    spread = _spread(model)
    below, depth_weight = _nodes(1.4 if rough else float(np.clip(1.2 * sd, 0.3, 0.9)))
    within, lead_weight = _nodes(1.4 if rough else float(np.clip(2 * sd, 0.08, 1.3)))

    # [gap, side of zero, node of the lead]
    gap = gaps[:, None, None]
    side = np.array([[1.0], [-1.0]])
    lead_sd = spread * math.sqrt(2)
    lead_mean = -gap - side * spread**2
    log_mass = log_ndtr(side * lead_mean / lead_sd)
    lead = lead_mean - side * lead_sd * ndtri_exp(log_mass + np.log(within))
    # Below zero the market's hurdle is the one that binds, and it admits e^−gap as many firms.
    log_admitted = np.where(side < 0, -gap, 0.0)
    lead_chance = np.exp(log_mass + log_admitted) * lead_weight

    # [gap, node of the lead on either side, node of the smaller depth]
    lead = lead.reshape(len(gaps), -1, 1)
    smaller_depth = -np.log1p(-below)
    home_depth = smaller_depth + np.maximum(-lead, 0)
    market_depth = smaller_depth + np.maximum(lead, 0)
    chance = lead_chance.reshape(lead.shape) * depth_weight
    luck = np.broadcast_to((lead + gap) / spread, chance.shape)

    by_gap = (len(gaps), -1)
    chance = chance.reshape(by_gap)
    return _SellersInBoth(
        home_depth=home_depth.reshape(by_gap),
        market_depth=market_depth.reshape(by_gap),
        luck=luck.reshape(by_gap),
        chance=chance / chance.sum(axis=1, keepdims=True),
    )


def _knots(gaps: Floats) -> Floats:
    """Enough of the gaps for a spline through them to give the rest."""
    ordered = np.unique(gaps)
    if len(ordered) < 6:
        return ordered
    knots = [ordered[0]]
    for gap in ordered[1:]:
        is_far = gap - knots[-1] > 0.05 + 0.15 * abs(gap)
        if is_far or gap == ordered[-1]:
            knots.append(gap)
    return np.array(knots)


def _between(knots: Floats, values: Floats, gaps: Floats) -> Floats:
    if len(knots) == 1:
        return np.repeat(values, len(gaps), axis=0)
    return np.asarray(CubicSpline(knots, values)(gaps))
