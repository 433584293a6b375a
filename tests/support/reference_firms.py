"""The kernels' draws again in plain NumPy and SciPy, with nothing from firmsim.kernels."""

import numpy as np
from scipy.stats import qmc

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


def reversed_bits(words):
    bits = np.unpackbits(np.ascontiguousarray(words, dtype=">u4").view(np.uint8))
    return np.packbits(bits.reshape(-1, 32)[:, ::-1]).view(">u4").reshape(np.shape(words))


def sobol(key, stream_number, draws, dimensions, coordinates=slice(None)):
    """Uniforms [draw, dimension]: scipy's own points, under the nested scramble."""
    scramble, position = np.divmod(np.asarray(draws), 2**35)
    generator = qmc.Sobol(dimensions, scramble=False, bits=32)
    in_gray_order = generator.random_base2(int(position.max()).bit_length())
    index = np.arange(len(in_gray_order))
    points = np.empty_like(in_gray_order)
    points[index ^ (index >> 1)] = in_gray_order
    x = reversed_bits((points[position][:, coordinates] * 2**32).astype(np.uint32)).astype(
        np.uint64
    )

    number = (scramble[:, None] << 23) + 2 * np.arange(dimensions)
    h = np.concatenate([block(key, number + half, stream_number, 64) for half in range(2)])
    one = np.uint64(1)
    x = (x + h[0]) & MASK
    for even, odd, shift in (h[1:4], h[4:7]):
        x = (x ^ (x * (even << one))) & MASK
        x = (x * (odd | one) + shift) & MASK
    return uniform(reversed_bits(x))


def ricardian_uniforms(key, draws, countries, coordinate=None):
    """For the part, its rank, each source's rank and each gap. Sobol points need `coordinate`."""
    if coordinate is None:
        part, tail = (uniform(stream(key, draws, 0, purpose)) for purpose in (2, 3))
        every = (draws[:, None], np.arange(countries))
        return part, tail, uniform(stream(key, *every, 0)), uniform(stream(key, *every, 1))
    points = sobol(key, 0, draws, 2 + 2 * countries, [0, 1, *coordinate, *coordinate + countries])
    return points[:, 0], points[:, 1], *np.hsplit(points[:, 2:], 2)


def ricardian(uniforms, mixture, cost, theta, sigma, cap):
    """Weights, then winners, prices, markups and the closest call, each [good, market].

    Of `mixture` it takes only which slots and knees each part has, and works out the densities.
    """
    n, q = len(cost), (sigma - 1) / theta
    slots = mixture.part_of_slot
    part = slots[(uniforms[0] * len(slots)).astype(int)]
    first, gap = -np.log(uniforms[2]), -np.log(uniforms[3])
    knee, bound = np.exp(mixture.log_knee), np.repeat([0.2, 4e-4], n)
    mass = np.log(bound / knee) + 1 / (1 - q)
    for good in np.flatnonzero(part >= 0):
        k, drawn = part[good], uniforms[1][good] * mass[part[good]] * (1 - q)
        log_rank = np.log(drawn) / (1 - q) if drawn < 1 else (drawn - 1) / (1 - q)
        first[good, k % n] = np.exp(max(np.log(knee[k]) + log_rank, -500))
    ranks = np.hstack([first, first])
    density = (ranks < bound) * np.minimum(1, (ranks / knee) ** (1 - q)) / ranks / mass
    chance = np.bincount(slots + 1, minlength=2 * n + 1) / len(slots)
    weight = 1 / (chance[0] + (density * np.exp(ranks)) @ chance[1:])

    best = cost * first[:, None, :] ** (1 / theta)
    everyone = np.concatenate([best, cost * (first + gap)[:, None, :] ** (1 / theta)], axis=2)
    lowest, second, third = np.moveaxis(np.sort(everyone, axis=2)[..., :3], 2, 0)
    price = np.minimum(second, cap * lowest)
    with np.errstate(invalid="ignore"):
        closest = theta * np.fmin(np.log(second / lowest), np.log(third / second))
    return weight, best.argmin(axis=2), price, price / lowest, closest


def melitz(key, draws, cubics, q, scrambled):
    """One source's ranks, as shares of the widest cutoff, and weights."""
    points, stretch = uniform(stream(key, draws, 0, 0)), 1.0
    if scrambled:
        points = sobol(key, 0, draws, 1)[:, 0]
        stretch += uniform(block(key, draws[0] >> 35, 0, 1)[0]) / 2
    segment, t = np.divmod(points * stretch * len(cubics), 1)
    a, b, c, d = cubics[np.minimum(segment.astype(int), len(cubics) - 1)].T
    log_rank = np.where(segment == 0, a + b * np.log(t), a + b * t + c * t**2 + d * t**3)
    slope = np.where(segment == 0, b / t, b + 2 * c * t + 3 * d * t**2) * stretch * len(cubics)
    rank = np.exp(np.clip(log_rank, -500, 0))
    weight_times_size = np.exp((1 - q) * np.minimum(log_rank, 0)) * slope / len(draws)
    return rank, np.where(segment < len(cubics), weight_times_size * rank**q, 0)


def tilted_ranks(uniforms, weighted, q):
    """Weights, and each source's best and second-best rank, under any distribution."""
    first, gap = -np.log(uniforms[2]), -np.log(uniforms[3])
    goods, n = first.shape
    if not weighted:
        return np.ones(goods), first, first + gap
    slots, bound = 2 ** np.ceil(np.log2(1.5 * n)), 1 / (3 * n)
    source, point = (uniforms[0] * slots).astype(int), uniforms[1]
    tilted = np.flatnonzero(source < n)
    logs = np.log(first)
    logs[tilted, source[tilted]] = np.log(bound) - (3 * point / (1 - point))[tilted]
    first = np.exp(np.maximum(logs, -590))
    # A rank that is too low to list stands for its sales at the lowest that is.
    mass = np.exp(np.maximum(logs + q * (np.log(first) - logs), -690) - first)
    density = (first < bound) * 3 / (3 + np.log(bound) - logs) ** 2 / mass
    return slots / (slots - n + density.sum(axis=1)), first, first + gap


def cheapest(cost, first, second, cap):
    """Winners, prices, markups and the closest call, [good, market], from two efficiencies."""
    best = cost / first[:, None, :]
    everyone = np.concatenate([best, cost / second[:, None, :]], axis=2)
    lowest, runner_up = np.moveaxis(np.sort(everyone, axis=2)[..., :2], 2, 0)
    price = np.minimum(runner_up, cap * lowest)
    return best.argmin(axis=2), price, price / lowest, np.log(runner_up / lowest)
