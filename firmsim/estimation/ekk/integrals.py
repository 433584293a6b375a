"""EKK's moments by quadrature: what the simulator's converge to, with no noise in their slopes.

A seller's depth in a market is w = −ln v, how far it clears the hurdle. Among a market's sellers
it is Exp(1). Given the depths, log sales are normal, so each distribution is a mixture of normals.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_ndtr, ndtr, ndtri, ndtri_exp

from firmsim.arrays import Floats, Ints, ratio
from firmsim.models.ekk import EKK

# Shocks this small stand in for none, which would make the integrands step functions.
_LEAST_SPREAD, _LEAST_SD = 2e-3, 0.03
_TAIL = 11.0  # nodes reach a chance of e^−11 at each end


def entry(model: EKK, sellers: Floats, home: int, top: Ints) -> tuple[Floats, Floats]:
    """The firms in each string of the `top` markets, and each market's sellers' foreign markets."""
    spread = _spread(model)
    hurdles, step = np.log(np.maximum(sellers, 1e-9)) - spread**2 / 2, min(spread / 2, 0.25)
    lowest = hurdles[sellers > 0].min() - 7 * spread
    log_rank = np.arange(lowest, hurdles.max() + spread * (spread + 7), step)
    firms = step * np.exp(log_rank)
    firms[0] /= -math.expm1(-step)  # every better firm sells everywhere too
    enters = ndtr((hurdles[:, None] - log_rank) / spread)
    foreign = enters * (np.arange(len(sellers)) != home)[:, None]
    others = (enters * (foreign.sum(axis=0) - foreign)) @ firms
    strings = (firms * (enters[home] if home >= 0 else 1.0))[None]
    for market in top:
        strings = np.vstack([strings * (1 - enters[market]), strings * enters[market]])
    strings[0] *= 1 - np.prod(1 - np.delete(foreign, top, axis=0), axis=0)
    return strings.sum(axis=1), ratio(others + foreign @ firms, enters @ firms)


def log_sales(model: EKK, shares: Floats) -> Floats:
    """The percentiles of log sales over the mean, which are the same in every market."""
    common, own = _loadings(model)
    sd = math.hypot(common, own)
    below, chance = _nodes(min(max(sd / 2, 0.01), 0.25))
    centres = _level(model) + common * _spread(model) + _size(model, -np.log1p(-below))
    return _mixture_percentiles(centres[None], chance[None], sd, shares).ravel()


def log_home_sales(model: EKK, gaps: Floats, shares: Floats, rough: bool = False) -> Floats:
    """[market, share]: percentiles of log home sales over their mean, among a market's sellers.

    A market's gap is the log of the home's sellers over its own.
    """
    common, own = _loadings(model)
    sd, knots = math.hypot(common / math.sqrt(2), own), _knots(gaps)
    at_home, _, luck, chance = _depths(model, knots, sd, rough)
    centres = _level(model) + _size(model, at_home) + common * (_spread(model) - luck) / 2
    return _between(knots, _mixture_percentiles(centres, chance, sd, shares), gaps)


def log_intensity(model: EKK, gaps: Floats, shares: Floats, rough: bool = False) -> Floats:
    """The same for sales in the market over sales at home, each over its mean."""
    common, own = _loadings(model)
    sd, knots = math.sqrt(2) * own, _knots(gaps)
    at_home, abroad, luck, chance = _depths(model, knots, sd, rough)
    centres = _size(model, abroad) - _size(model, at_home) + common * luck
    return _between(knots, _mixture_percentiles(centres, chance, sd, shares), gaps)


def _spread(model: EKK) -> float:
    return max(model.theta_tilde * model.sigma_eta, _LEAST_SPREAD)


def _loadings(model: EKK) -> tuple[float, float]:
    """Of ln(α/η), on the standard normal behind η and on an independent one."""
    own = model.sigma_alpha * math.sqrt(1 - model.rho**2)
    return model.rho * model.sigma_alpha - model.sigma_eta, own


def _level(model: EKK) -> float:
    return math.log(model.kappa2 / model.kappa1)


def _size(model: EKK, depth: Floats) -> Floats:
    """Log sales before shocks: a lower price, and more of the market's consumers reached."""
    return np.asarray(model.q * depth + np.log(-np.expm1(-model.lambda_ * model.q * depth)))


def _nodes(step: float) -> tuple[Floats, Floats]:
    """Points of (0, 1) that crowd towards both ends, and their weights."""
    points = expit(step * np.arange(-(count := math.ceil(_TAIL / step)), count + 1))
    return points, points * (1 - points) / (points @ (1 - points))


def _depths(
    model: EKK, gaps: Floats, sd: float, rough: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """[gap, node] for firms that sell at home and in a market: both depths, the market's standard
    entry shock less the home's, and the node's chance.

    The smaller depth is Exp(1). The market's depth less the home's is independent of it, and is
    one truncated normal above zero and another below.
    """
    spread = _spread(model)
    below, by_depth = _nodes(1.4 if rough else float(np.clip(1.2 * sd, 0.3, 0.9)))
    within, by_lead = _nodes(1.4 if rough else float(np.clip(2 * sd, 0.08, 1.3)))
    side, gap, width = np.array([[1.0], [-1.0]]), gaps[:, None, None], spread * math.sqrt(2)
    centre = -gap - side * spread**2
    log_mass = log_ndtr(side * centre / width)
    lead = centre - side * width * ndtri_exp(log_mass + np.log(within))
    chance = np.exp(log_mass - gap * (side < 0)) * by_lead
    lead, smaller = lead.reshape(len(gaps), -1, 1), -np.log1p(-below)
    chance = chance.reshape(lead.shape) * by_depth
    depths = (smaller + np.maximum(-lead, 0), smaller + np.maximum(lead, 0))
    luck = np.broadcast_to((lead + gap) / spread, chance.shape)
    at_home, abroad, luck, chance = (x.reshape(len(gaps), -1) for x in (*depths, luck, chance))
    return at_home, abroad, luck, chance / chance.sum(axis=1, keepdims=True)


def _mixture_percentiles(centres: Floats, chance: Floats, sd: float, shares: Floats) -> Floats:
    """[mixture, share], by Newton's method on the probit scale, inside a shrinking bracket."""
    counts = chance.max(axis=0) > 1e-8
    centres, chance, sd = centres[:, counts], chance[:, counts, None], max(sd, _LEAST_SD)
    mean = centres[:, None] @ chance
    variance = (centres[:, None] - mean) ** 2 @ chance + sd**2
    wanted = ndtri(shares)
    cut = mean[:, 0] + np.sqrt(variance[:, 0]) * wanted
    low, high = (bound(centres, axis=1)[:, None] + sd * wanted for bound in (np.min, np.max))
    for _ in range(60):
        z = (cut[..., None] - centres[:, None]) / sd
        reached = ndtri(np.clip((ndtr(z) @ chance)[..., 0], 1e-12, 1 - 1e-12))
        slope = (np.exp(-0.5 * z * z) @ chance)[..., 0] * np.exp(reached**2 / 2) / sd
        low, high = np.where(reached < wanted, cut, low), np.where(reached > wanted, cut, high)
        newton = cut + ratio(wanted - reached, np.maximum(slope, 1e-12))
        cut = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if np.abs(wanted - reached).max() < 1e-3:  # the step just taken squared this error
            break
    return np.asarray(cut)


def _knots(gaps: Floats) -> Floats:
    """Enough of the gaps for a spline through them to give the rest."""
    ordered = np.unique(gaps)
    knots = [ordered[0]]
    for gap in ordered[1:]:
        if gap - knots[-1] > 0.05 + 0.15 * abs(gap) or len(ordered) < 6 or gap == ordered[-1]:
            knots.append(gap)
    return np.array(knots)


def _between(knots: Floats, values: Floats, gaps: Floats) -> Floats:
    if len(knots) == 1:
        return np.repeat(values, len(gaps), axis=0)
    return np.asarray(CubicSpline(knots, values)(gaps))
