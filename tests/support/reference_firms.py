"""The kernels' draws again in plain NumPy and SciPy, with nothing from firmsim.kernels."""

import math

import numpy as np
from scipy.special import ndtri

MASK = np.uint64(0xFFFFFFFF)


def philox(key, *counter):
    c = [np.asarray(x, dtype=np.uint64) & MASK for x in np.broadcast_arrays(*counter)]
    k0, k1 = key & 0xFFFFFFFF, (key >> 32) & 0xFFFFFFFF
    for _ in range(10):
        first, second = c[0] * np.uint64(0xD2511F53), c[2] * np.uint64(0xCD9E8D57)
        c = [
            (second >> np.uint64(32)) ^ c[1] ^ np.uint64(k0),
            second & MASK,
            (first >> np.uint64(32)) ^ c[3] ^ np.uint64(k1),
            first & MASK,
        ]
        k0, k1 = (k0 + 0x9E3779B9) & 0xFFFFFFFF, (k1 + 0xBB67AE85) & 0xFFFFFFFF
    return np.array(c)


def block(key, number, source, purpose):
    number = np.asarray(number)
    return philox(key, number, number >> 32, source, purpose)


def stream(key, index, source, purpose):
    index, source = np.broadcast_arrays(index, source)
    return np.take_along_axis(block(key, index // 4, source, purpose), index[None] % 4, 0)[0]


def uniform(word):
    return (word + 0.5) / 2**32


def gamma(key, draws, shape):
    """Ahrens and Dieter's GS."""
    out, bound = np.full(len(draws), np.nan), 1 + shape / math.e
    for attempt in range(100):
        point, test = uniform(block(key, draws, attempt, 2)[:2]) * [[bound], [1]]
        with np.errstate(all="ignore"):
            small = np.maximum(point ** (1 / shape), math.exp(-500))
            trial = np.where(point <= 1, small, -np.log((bound - point) / shape))
            accept = test <= np.where(point <= 1, np.exp(-trial), trial ** (shape - 1))
        out = np.where(np.isnan(out) & accept, trial, out)
        if not np.isnan(out).any():
            return out
    raise AssertionError


def ricardian(key, draws, cost, theta, sigma, cap, tail):
    """Weights, then winners, prices, markups and the closest call, each [good, market]."""
    n, q = len(cost), (sigma - 1) / theta
    first = -np.log(uniform(stream(key, draws[:, None], np.arange(n), 0)))
    gap = -np.log(uniform(stream(key, draws[:, None], np.arange(n), 1)))
    weight = np.ones(len(draws))
    if tail:
        slot = (draws + (key >> 8)) % (2 * n)
        tilted = np.flatnonzero(slot % 2 == 0)
        first[tilted, slot[tilted] // 2] = gamma(key, draws[tilted], 1 - q)
        weight = 1 / (0.5 + 0.5 * (first**-q).mean(axis=1) / math.gamma(1 - q))
    best = cost * first[:, None, :] ** (1 / theta)
    everyone = np.concatenate([best, cost * (first + gap)[:, None, :] ** (1 / theta)], axis=2)
    lowest, second, third = np.moveaxis(np.sort(everyone, axis=2)[..., :3], 2, 0)
    price = np.minimum(second, cap * lowest)
    with np.errstate(invalid="ignore"):
        closest = theta * np.fmin(np.log(second / lowest), np.log(third / second))
    return weight, best.argmin(axis=2), price, price / lowest, closest


def _stratified(key, source, first, last, words):
    shift = uniform(block(key, first, source, 1)[0])
    return (np.arange(last - first) + uniform(words) + shift) / (last - first) % 1


def melitz(key, source, start, stop, q, tail):
    """Ranks, as shares of the widest cutoff, and weights."""
    words = stream(key, np.arange(start, stop), source, 0)
    if not tail:
        return uniform(words), np.full(stop - start, 1 / (stop - start))
    middle = (start + stop + 1) // 2
    even = _stratified(key, source, start, middle, words[: middle - start])
    tilted = _stratified(key, source, middle, stop, words[middle - start :]) ** (1 / (1 - q))
    rank = np.maximum(np.append(even, tilted), math.exp(-500))
    return rank, 1 / (middle - start + (stop - middle) * (1 - q) * rank**-q)


def ekk(key, start, stop, model, sellers, focus, tail):
    """Weights, and sales over the market's mean as [firm, market], with every shock drawn."""
    draws, markets, q = np.arange(start, stop), len(sellers), model.q
    firm, spread = np.arange(len(draws)), model.sigma_eta / q
    load_h = model.rho * model.sigma_alpha - model.sigma_eta
    load_a = model.sigma_alpha * math.sqrt(1 - model.rho**2)

    half_word = draws[:, None] * (-(-markets // 64) * 64) + np.arange(markets)
    leading = stream(key, half_word // 2, 0, 3) >> (16 * (half_word % 2)).astype(np.uint64)
    leading = (leading & np.uint64(0xFFFF)) ^ np.uint64(0x8000)
    rest = uniform(block(key, draws[:, None] * markets + np.arange(markets), 0, 2))
    h, a = -ndtri((leading + rest[0]) / 2**16), ndtri(rest[1])

    own = block(key, draws, 0, 0)
    point = _stratified(key, 0, start, stop, own[0]) if tail else uniform(own[0])
    edges = np.append(0, np.cumsum(focus))
    focal = np.searchsorted(edges, point) - 1
    point = (point - edges[focal]) / focus[focal]
    tilted = tail & (point > 0.5)
    v = (2 * point - tilted) ** (1 / (1 - q * tilted)) if tail else point
    h[firm, focal] = ndtri(uniform(own[1])) + spread + tilted * load_h
    a[firm, focal] += tilted * load_a

    eta = np.exp(model.sigma_eta * h)
    alpha = np.exp(model.sigma_alpha * (model.rho * h + math.sqrt(1 - model.rho**2) * a))
    hurdle = sellers / model.kappa2 * eta**model.theta_tilde
    v = (v * hurdle[firm, focal])[:, None] / hurdle
    size = np.where(v <= 1, alpha / eta * v**-q, 0)
    mean_scale = math.exp(load_h * spread + (load_h**2 + load_a**2) / 2)
    pull = 0.5 * (v <= 1) + 0.5 * (1 - q) * size / mean_scale if tail else v <= 1
    weight = 1 / (pull * focus / sellers).sum(axis=1) / len(draws)
    return weight, size * (
        1 - np.minimum(v, 1) ** (model.lambda_ * q)
    ) * model.kappa2 / model.kappa1
