"""How often each source's rank is drawn from its tail, under Eaton-Kortum and BEJK.

A good is plain, or one source draws its rank U from one of two densities:

- ∝ U^−q below `TAIL_BOUND`, which bounds weight times sales;
- ∝ 1/U below `THIN_BOUND`, down to the source's smallest trade share, and ∝ U^−q below that. A
  source wins a link when U is about its share, so every thin link gets the same number of winners.
"""

import numpy as np
from scipy.special import softmax

from firmsim.arrays import Floats, Ints
from firmsim.kernels.frechet import TAIL_BOUND, THIN_BOUND, Mixture

TAIL_DRAWS = 0.6  # times q, the share of goods with a rank from the tail; the best is flat
THIN_DRAWS = 1.5e-4  # the share of goods for each thin source and each factor of e in its rank
MOST_THIN = 0.25  # of the goods, over all sources
SLOTS_PER_SOURCE = 32
SMALLEST_SHARE = 1e-20  # that the draws try to reach


def mixture_for(log_cost: Floats, *, theta: float, q: float) -> Mixture:
    """From costs [scenario, market, source] alone: the draws are not told the answer."""
    sources = log_cost.shape[-1]
    log_knee = np.minimum(_log_smallest_shares(log_cost, theta), np.log(THIN_BOUND))
    # Each density's integral, when it is 1 for each unit of ln U at its knee.
    tail_mass = 1 / (1 - q)
    thin_mass = np.log(THIN_BOUND) - log_knee + tail_mass

    is_thin = log_knee < np.log(THIN_BOUND)
    thin_share = np.where(is_thin, THIN_DRAWS * thin_mass, 0.0)
    thin_share *= MOST_THIN / max(thin_share.sum(), MOST_THIN)
    in_tail = np.full(sources, TAIL_DRAWS * q * (1 - thin_share.sum()) / sources)

    # Whole slots of the first coordinate, so that its strata hold each part in its exact share.
    slots = 1 << (max(SLOTS_PER_SOURCE * sources, 1024) - 1).bit_length()
    counts = np.ceil(np.append(in_tail, thin_share) * slots).astype(np.int64)
    tail_chance, thin_chance = np.split(counts / slots, 2)
    return Mixture(
        part_of_slot=_parts_of_slots(counts, slots),
        log_knee=np.append(np.full(sources, np.log(TAIL_BOUND)), log_knee),
        mass=np.append(np.full(sources, tail_mass), thin_mass),
        plain=1 - counts.sum() / slots,
        tail=tail_chance / tail_mass / TAIL_BOUND ** (1 - q),
        thin=thin_chance / thin_mass,
        below_knee=np.exp((q - 1) * log_knee),
    )


def plain_mixture(sources: int) -> Mixture:
    """Every good is plain."""
    return Mixture(
        part_of_slot=_parts_of_slots(np.zeros(2 * sources, np.int64), 1),
        log_knee=np.zeros(2 * sources),
        mass=np.zeros(2 * sources),
        plain=1.0,
        tail=np.zeros(sources),
        thin=np.zeros(sources),
        below_knee=np.zeros(sources),
    )


def one_tail_mixture(sources: int, source: int, q: float) -> Mixture:
    """One good in four has this source's rank from its tail, whatever the costs and q."""
    part_of_slot = np.array([source, -1, -1, -1])
    chance = 1 / len(part_of_slot)
    tail_mass = 1 / (1 - q)
    tail = np.zeros(sources)
    tail[source] = chance / tail_mass / TAIL_BOUND ** (1 - q)
    return plain_mixture(sources)._replace(
        part_of_slot=part_of_slot,
        log_knee=np.full(2 * sources, np.log(TAIL_BOUND)),
        mass=np.full(2 * sources, tail_mass),
        plain=1 - chance,
        tail=tail,
    )


def implied_shares(log_cost: Floats, theta: float) -> Floats:
    """[scenario, market, source], and 0 on a closed link."""
    is_open = np.isfinite(log_cost)
    shares = softmax(np.where(is_open, -theta * log_cost, -1e300), axis=-1)
    return np.where(is_open, shares, 0.0)


def _log_smallest_shares(log_cost: Floats, theta: float) -> Floats:
    """By source, less 1: a link's winners have ranks on both sides of its share."""
    shares = np.where(np.isfinite(log_cost), implied_shares(log_cost, theta), 1.0)
    return np.asarray(np.log(np.maximum(shares.min(axis=(0, 1)), SMALLEST_SHARE)) - 1)


def _parts_of_slots(counts: Ints, slots: int) -> Ints:
    taken = np.repeat(np.arange(len(counts)), counts)
    return np.append(taken, np.full(slots - len(taken), -1))
