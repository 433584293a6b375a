"""Whether the firms of cleared markets could do better, from their prices and costs alone.

None of it uses the kernel's algebra. Each count is by market, and is 0 in an equilibrium.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Bools, Floats
from firmsim.firms.oligopoly.sales import Sold
from firmsim.models.oligopoly import Oligopoly

NUDGE = 1e-4  # of a firm's log quantity, roughly
GAIN = 1e-10  # of its profit, beyond which it is no rounding
ROUNDING = 1e-7  # in a log share or a log profit
TABLE_ERROR = 1e-5  # in the same, where they are interpolated


class Mistakes(NamedTuple):
    pricing: Floats  # sellers that gain by another price or quantity
    losses: Floats  # sellers that do not cover their fixed cost
    entry: Floats  # products in which the next in the queue would cover its own, or was passed over


def mistakes(sold: Sold) -> Mistakes:
    model = sold.scene.products.model
    markets = len(sold.scene.spending)
    # Shares again, from the prices. Measured against the kernel's index, they cannot overflow.
    log_index = sold.from_links(sold.by_link.log_index[..., None])
    log_share = (1 - model.sigma) * (sold.log_cost + sold.log_markup) - log_index
    share = np.exp(log_share)
    everyone = np.bincount(sold.cell, share)[sold.cell]
    is_mispriced = (abs(everyone - 1) > ROUNDING) | (abs(share - sold.share) > ROUNDING)
    is_mispriced |= sold.markup > model.max_markup * (1 + ROUNDING)
    for nudge in (-NUDGE, NUDGE):
        is_mispriced |= _gains(model, share, sold.markup, nudge)

    spending_power = (model.eta - 1) / (model.sigma - 1)
    log_profit = log_share + np.log1p(-1 / sold.markup) + spending_power * log_index
    loses = log_profit < sold.from_links(_log_fixed_costs(sold)) - ROUNDING
    return Mistakes(
        pricing=np.bincount(sold.market, is_mispriced, markets).astype(float),
        losses=np.bincount(sold.market, loses, markets).astype(float),
        entry=_queue_is_wrong(sold).sum(axis=0).astype(float),
    )


def _log_fixed_costs(sold: Sold) -> Floats:
    """[product, market, source], over the product's taste."""
    log_tastes = sold.scene.products.log_tastes(sold.run)
    return np.asarray(sold.scene.terms.log_fixed_cost - log_tastes[:, None, None])


def _gains(model: Oligopoly, share: Floats, markup: Floats, nudge: float) -> Bools:
    """Whether selling a little more, or less, raises profit. It has one peak."""
    sigma = model.sigma
    # Ratios of after to before: the firm's term in the product's CES sum, and that sum.
    own = np.exp(nudge * (sigma - 1) / sigma)
    product = 1 + share * (own - 1)
    if model.conduct == "cournot":
        quantity = np.exp(nudge)
        revenue = own * product ** (sigma / (sigma - 1) * (model.eta - 1) / model.eta - 1)
    else:
        felt = 0.0 if model.conduct == "monopolistic" else (model.eta - sigma) / (sigma - 1)
        revenue = own * product**felt
        quantity = revenue * np.exp(nudge / sigma)
    gain = (revenue - 1 - (quantity - 1) / markup) / (1 - 1 / markup)
    is_allowed = markup * revenue / quantity <= model.max_markup
    return np.asarray((gain > GAIN) & is_allowed)


class _Replies(NamedTuple):
    """A firm's best reply, tabulated. Its lead is its share were its markup the lowest."""

    log_lead: Floats
    log_handicap: Floats  # ln(lead / share)
    log_margin: Floats  # ln(1 − 1/markup)
    spending_power: float

    def log_share(self, log_appeal: Floats, log_index: Floats) -> Floats:
        log_lead = log_appeal - log_index
        return log_lead - np.interp(log_lead, self.log_lead, self.log_handicap)

    def log_profit(self, log_appeal: Floats, log_index: Floats) -> Floats:
        log_margin = np.interp(log_appeal - log_index, self.log_lead, self.log_margin)
        return self.log_share(log_appeal, log_index) + log_margin + self.spending_power * log_index


@lru_cache(maxsize=4)
def _replies(model: Oligopoly) -> _Replies:
    share = 1 / (1 + np.exp(np.linspace(25, -25, 50_001)))
    lerner_index = {
        "bertrand": 1 / (model.sigma * (1 - share) + model.eta * share),
        "cournot": (1 - share) / model.sigma + share / model.eta,
        "monopolistic": np.full_like(share, 1 / model.sigma),
    }[model.conduct]
    # The table ends where the markup meets its cap, since it stays there.
    capped = np.minimum(lerner_index, 1 - 1 / model.max_markup)
    if model.conduct != "monopolistic" and model.eta < model.sigma:
        share = np.interp(capped, lerner_index, share)
    log_handicap = (1 - model.sigma) * np.log((1 - capped) * model.lowest_markup)
    return _Replies(
        log_lead=np.log(share) + log_handicap,
        log_handicap=log_handicap,
        log_margin=np.log(capped),
        spending_power=(model.eta - 1) / (model.sigma - 1),
    )


def _queue_is_wrong(sold: Sold) -> Bools:
    """[product, market]. The next firm enters if shares sum to 1 or less where it breaks even."""
    replies = _replies(sold.scene.products.model)
    log_fixed_costs = _log_fixed_costs(sold)
    break_even = _break_even_of_outsiders(sold, replies, log_fixed_costs)
    first = break_even.argmax(axis=2)[..., None]
    log_index = np.take_along_axis(break_even, first, axis=2).ravel()
    log_appeal = np.take_along_axis(sold.by_link.next_log_appeal, first, axis=2).ravel()
    in_doubt = np.isfinite(log_index)

    shares = np.zeros(len(log_index))
    shares[in_doubt] = np.exp(replies.log_share(log_appeal[in_doubt], log_index[in_doubt]))
    rivals = np.flatnonzero(in_doubt[sold.cell])
    cell = sold.cell[rivals]
    facing = (sold.by_link.firm_log_appeal[rivals], log_index[cell])
    shares += np.bincount(cell, np.exp(replies.log_share(*facing)), len(shares))
    own_fixed_costs = log_fixed_costs.ravel()[sold.link[rivals]]
    is_behind = replies.log_profit(*facing) < own_fixed_costs - TABLE_ERROR
    passed_over = np.bincount(cell, is_behind, len(shares)) > 0
    is_wrong = in_doubt & ((shares < 1 - TABLE_ERROR) | passed_over)
    return np.asarray(is_wrong.reshape(break_even.shape[:2]))


def _break_even_of_outsiders(sold: Sold, replies: _Replies, log_fixed_costs: Floats) -> Floats:
    """By link: the log index at which its next firm breaks even. −inf if entry is hopeless."""
    break_even = np.full(log_fixed_costs.shape, -np.inf)
    links = np.flatnonzero(np.isfinite(sold.by_link.next_log_appeal))
    log_appeal = sold.by_link.next_log_appeal.ravel()[links]
    log_fixed_cost = log_fixed_costs.ravel()[links]
    # Entry leaves the index above the present one, and above a monopolist's.
    present = sold.by_link.log_index.ravel()[links // log_fixed_costs.shape[2]]
    low = np.maximum(present, log_appeal - replies.log_handicap[-1])
    hopes = replies.log_profit(log_appeal, low) > log_fixed_cost + TABLE_ERROR
    log_appeal = log_appeal[hopes]
    log_fixed_cost = log_fixed_cost[hopes]
    low = low[hopes]
    width = replies.log_handicap[-1] + 50.0  # beyond which there is room for it anyway
    while width > TABLE_ERROR / 10 and len(low):
        width /= 2
        low += width * (replies.log_profit(log_appeal, low + width) >= log_fixed_cost)
    break_even.ravel()[links[hopes]] = low
    return break_even
