"""EKK's draws again in plain NumPy and SciPy, with every shock drawn and no screen."""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm, qmc
from support.reference_firms import block, sobol, stream, uniform

FOCAL_COORDINATES = 5


def independent_uniforms(key, source, draws, markets):
    """The focal [coordinate, firm], and those of entry and of demand, each [firm, market]."""
    half_word = draws[:, None] * (-(-markets // 64) * 64) + np.arange(markets)
    leading = stream(key, half_word // 2, source, 3) >> (16 * (half_word % 2)).astype(np.uint64)
    leading = (leading & np.uint64(0xFFFF)) ^ np.uint64(0x8000)
    rest = uniform(block(key, draws[:, None] * markets + np.arange(markets), source, 2))
    return uniform(block(key, draws, source, 0)), (leading + rest[0]) / 2**16, rest[1]


def sobol_uniforms(key, source, draws, markets):
    """The same from scipy's points. All draws are in one scramble."""
    scramble = draws[0] >> 35
    position = draws % 2**35
    focal = sobol(key, source, draws, FOCAL_COORDINATES).T[[0, 2, 3, 4]]
    focal[:2] = (focal[:2] + block(key, scramble, source, 1)[:2, None] / 2**32) % 1

    generator = qmc.Sobol(FOCAL_COORDINATES + 2 * markets, scramble=False, bits=32)
    in_gray_order = generator.random_base2(int(position.max()).bit_length())
    index = np.arange(len(in_gray_order))
    points = in_gray_order[np.argsort(index ^ (index >> 1))][position, FOCAL_COORDINATES:]
    words = (points * 2**32).astype(np.uint64)
    shifts = block(key, (scramble << 23) + np.arange(markets), source, 65)
    entry = words[:, 0::2] ^ shifts[0] ^ np.uint64(2**31)
    return focal, uniform(entry), uniform(words[:, 1::2] ^ shifts[1])


def ekk(uniforms, model, sellers, focus, tilted_share):
    """Weights, and then sales and marketing costs over the market's mean sales, [firm, market]."""
    (for_market, for_v, for_h, for_a), entry, demand = uniforms
    q = model.q
    firm = np.arange(len(entry))
    spread = model.sigma_eta / q
    load_h = model.rho * model.sigma_alpha - model.sigma_eta
    load_a = model.sigma_alpha * math.sqrt(1 - model.rho**2)

    by_size = np.argsort(sellers, kind="stable")
    focal = by_size[np.searchsorted(np.cumsum(focus[by_size]), for_market)]
    tilted = for_v > 1 - tilted_share[focal]
    v = for_v / (1 - tilted_share[focal])
    v[tilted] = ((1 - for_v[tilted]) / tilted_share[focal][tilted]) ** (1 / (1 - q))
    h = -ndtri(entry)
    a = ndtri(demand)
    h[firm, focal] = ndtri(for_h) + spread + tilted * load_h
    a[firm, focal] = ndtri(for_a) + tilted * load_a

    eta = np.exp(model.sigma_eta * h)
    alpha = np.exp(model.sigma_alpha * (model.rho * h + math.sqrt(1 - model.rho**2) * a))
    hurdle = sellers / model.kappa2 * eta**model.theta_tilde
    v = (v * hurdle[firm, focal])[:, None] / hurdle
    size = np.where(v <= 1, alpha / eta * v**-q, 0)
    mean_scale = math.exp(load_h * spread + (load_h**2 + load_a**2) / 2)
    pull = (1 - tilted_share) * (v <= 1) + tilted_share * (1 - q) * size / mean_scale
    weight = 1 / (pull * focus / sellers).sum(axis=1) / len(firm)

    unit = model.kappa2 / model.kappa1
    unreached = np.minimum(v, 1) ** (model.lambda_ * q)
    power = 1 - 1 / model.lambda_
    effort = (1 - unreached**power) / power if power else -np.log(unreached)
    return weight, size * (1 - unreached) * unit, alpha / eta * effort * unit / model.sigma


def ekk_with_any_sizes(uniforms, model, lines, log_size, focus, tilted_share):
    """Ranks, weights, and by market: sales at full reach over σF, reach, and marketing over F.

    `lines` has each market's intercept, slope, q, tilt of h, and the log size that breaks even.
    `log_size` is of a rank, and −inf beyond the last firm.
    """
    (for_market, for_v, for_h, for_a), entry, demand = uniforms
    intercept, slope, q, tilt_h, break_even = lines
    firm = np.arange(len(entry))
    own_sd = model.sigma_alpha * math.sqrt(1 - model.rho**2)
    below_line = np.exp(intercept + slope**2 / 2)

    by_size = np.argsort(below_line, kind="stable")
    focal = by_size[np.searchsorted(np.cumsum(focus[by_size]), for_market)]
    tilted = for_v > 1 - tilted_share[focal]
    v = for_v / (1 - tilted_share[focal])
    v[tilted] = ((1 - for_v[tilted]) / tilted_share[focal][tilted]) ** (1 / (1 - q[focal][tilted]))
    h = -ndtri(entry)
    a = ndtri(demand)
    h[firm, focal] = ndtri(for_h) + slope[focal] + tilted * tilt_h[focal]
    a[firm, focal] = ndtri(for_a) + tilted * own_sd
    line = np.exp(intercept + slope * h)
    rank = v * line[firm, focal]

    # Each way's density of a rank and two shocks, over that of the firms themselves.
    v = rank[:, None] / line
    plain = norm.pdf(h, slope) / norm.pdf(h) / line
    shocks = norm.pdf(h, slope + tilt_h) / norm.pdf(h) * norm.pdf(a, own_sd) / norm.pdf(a)
    by_sales = shocks * (1 - q) * v**-q / line
    density = (v <= 1) * focus * ((1 - tilted_share) * plain + tilted_share * by_sales)

    # No line enters the firms' own choices.
    eta = np.exp(model.sigma_eta * h)
    alpha = np.exp(model.sigma_alpha * model.rho * h + own_sd * a)
    profit = np.maximum(eta * np.exp(log_size(rank)[:, None] - break_even), 1)
    unreached = profit**-model.lambda_
    power = 1 - 1 / model.lambda_
    effort = (1 - unreached**power) / power if power else -np.log(unreached)
    weight = 1 / density.sum(axis=1) / len(firm)
    return rank, weight, alpha / eta * profit, 1 - unreached, alpha / eta * effort
