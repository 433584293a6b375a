"""How far one more firm would move each cell. The cells' covariance sums the products of these."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmsim.arrays import Floats, Ints, ratio
from firmsim.estimation.ekk.cells import MEAN_MARKETS, STRING, TOP_SHARE
from firmsim.estimation.ekk.model import ModelMoments, model_at
from firmsim.estimation.ekk.noise.tails import TailStatistics
from firmsim.estimation.ekk.sample import FirmSample

_FIRMS_AT_ONCE = 4096
_TAIL_SAMPLES = 4000
_STEP = 1e-3


class _Column(NamedTuple):
    """The firms that bear on one statistic, and how far one more of each would move it."""

    firms: Ints
    effects: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Influence:
    """On the gaps between the model and the data, from weighted firms of the model.

    The model takes each market's sellers and threshold from the data, so their noise is in the
    gaps too. `exact` counts the sellers', and takes each percentile's density from quadrature.
    Weights do without that: it would give great weight to sums that hold by definition.
    """

    model: ModelMoments
    values: Mapping[str, float]
    sample: FirmSample
    weight: Floats
    exact: bool

    def covariance(self) -> Floats:
        model = self.model
        markets = range(len(model.sellers))
        columns = list(self._on_cells())
        to_gaps = [np.eye(len(columns))]
        if model.anchors is not None:
            to_gaps[0][:, model.anchors.cell] -= _slopes_in_anchors(model, self.values)
        if model.tails is not None and model.tails.means:
            columns += [self._on_log_mean(market) for market in markets]
            to_gaps.append(-model.cells.scale_design())
        if self.exact:
            columns += [self._on_log_sellers(market) for market in markets]
            to_gaps.append(-_slopes_in_sellers(model, self.values))

        firm = np.concatenate([column.firms for column in columns])
        effect = np.concatenate([column.effects for column in columns])
        starts = np.cumsum([0, *(len(column.firms) for column in columns)])
        shape = (self.sample.size, len(columns))
        effects = sparse.csc_array((effect, firm, starts), shape=shape).tocsr()
        products = np.zeros((len(columns), len(columns)))
        for first in range(0, self.sample.size, _FIRMS_AT_ONCE):
            some = slice(first, first + _FIRMS_AT_ONCE)
            block = effects[some].toarray() * np.sqrt(self.weight[some, None])
            products += block.T @ block
        mixing = np.hstack(to_gaps)
        return np.asarray(mixing @ products @ mixing.T)

    def _on_cells(self) -> Iterator[_Column]:
        sample = self.sample
        cells = self.model.cells
        mean_markets = sample.mean_markets(self.weight)
        on_percentiles = self._on_percentiles()
        on_top_shares = self._on_top_shares()
        for cell, value in enumerate(self.model.data):
            market = cells.market[cell]
            if cells.kind[cell] == STRING:
                firms = np.flatnonzero(sample.in_strings & (sample.string == cells.group[cell]))
                yield _Column(firms, np.full(len(firms), 1 / value))
            elif cells.kind[cell] == MEAN_MARKETS:
                firms = sample.firm[sample.market == market]
                excess = sample.abroad[firms] - mean_markets[market]
                yield _Column(firms, excess / self._sellers[market] / value)
            elif cells.kind[cell] == TOP_SHARE:
                yield next(on_top_shares)
            else:
                yield next(on_percentiles)

    @cached_property
    def _sellers(self) -> Floats:
        return self.sample.sellers(self.weight)

    def _on_percentiles(self) -> Iterator[_Column]:
        """A firm moves the percentile at p by p − 1(it is below), over the firms' density there."""
        cells = self.model.cells
        weight = self.weight
        ordered = self.sample.distributions
        p = cells.fraction
        firms = ordered.sizes(weight)[cells.histogram]
        # The density is measured between the percentiles a band below and a band above.
        band = np.minimum(p, 1 - p) / 3
        width = firms * band
        low = ordered.around(weight, cells.histogram, p - band, width)
        cut = ordered.around(weight, cells.histogram, p, width)
        high = ordered.around(weight, cells.histogram, p + band, width)
        per_firm = ratio(high - low, 2 * band * firms)
        if self.exact:
            per_firm = ratio(_slopes_in_fractions(self.model, self.values), firms)
        for cell, histogram in enumerate(cells.histogram):
            span = slice(ordered.edges[histogram], ordered.edges[histogram + 1])
            below = (ordered.logs[span] <= cut[cell]).astype(float)
            if self.exact:  # the data's percentile is a mean over a window of firms
                mass = weight[ordered.firm[span]]
                beyond = np.cumsum(mass) - mass / 2 - p[cell] * firms[cell]
                below = np.clip(0.5 - beyond / cells.window, 0, 1)
            yield _Column(ordered.firm[span], (p[cell] - below) * per_firm[cell])

    def _on_log_sellers(self, market: int) -> _Column:
        firms = self.sample.firm[self.sample.market == market]
        return _Column(firms, np.full(len(firms), 1 / self.model.sellers[market]))

    @cached_property
    def _tails(self) -> TailStatistics:
        tails = self.model.tails or self.model.tails_of_samples(means=False)
        sales, cutoffs = self.model.sales_and_cutoffs(model_at(self.values))
        return replace(tails, samples=_TAIL_SAMPLES).statistics(sales, cutoffs)

    def _on_log_mean(self, market: int) -> _Column:
        rows = self.sample.market == market
        firms = self.sample.firm[rows]
        sales = self.sample.sales[rows]
        effects = np.log1p(sales / (self.weight[firms] @ sales))
        return self._with_variance(firms, effects, self._tails.log_mean[market].var())

    def _on_top_shares(self) -> Iterator[_Column]:
        """On the log of the top sellers' sales over the others'."""
        cells = self.model.cells
        for number, cell in enumerate(np.flatnonzero(cells.kind == TOP_SHARE)):
            rows = self.sample.market == cells.market[cell]
            firms = self.sample.firm[rows]
            sales = self.sample.sales[rows]
            weight = self.weight[firms]
            if not len(firms):
                yield _Column(firms, sales)
                continue
            top = cells.group[cell] / 100
            edge = np.quantile(sales, 1 - top, weights=weight, method="inverted_cdf")
            to_top = np.maximum(sales - edge, 0) + top * edge
            to_rest = sales - to_top
            effects = np.log1p(to_top / (weight @ to_top)) - to_rest / (weight @ to_rest)
            yield self._with_variance(firms, effects, self._tails.logit_top_share[number].var())

    def _with_variance(self, firms: Ints, effects: Floats, variance: float) -> _Column:
        """A few giants make this noise, so the firms give its correlations but not its size."""
        weight = self.weight[firms]
        centred = effects - ratio(weight @ effects, weight.sum(), 0.0)
        return _Column(firms, centred * np.sqrt(ratio(variance, weight @ centred**2, 0.0)))


def _slopes_in_fractions(model: ModelMoments, values: Mapping[str, float]) -> Floats:
    """[percentile cell]."""
    percentiles = model.only(model.cells.is_percentile)
    cells = percentiles.cells
    moved = replace(percentiles, cells=replace(cells, group=cells.group + 100 * _STEP / 10))
    return np.asarray((moved(values) - percentiles(values)) / (_STEP / 10))


def _slopes_in_sellers(model: ModelMoments, values: Mapping[str, float]) -> Floats:
    """[cell, market]: in the log of the market's sellers."""

    def moved(model: ModelMoments, move: Floats) -> ModelMoments:
        return replace(model, sellers=model.sellers * np.exp(move))

    return _slopes_by_market(model, values, moved, np.arange(len(model.sellers)))


def _slopes_in_anchors(model: ModelMoments, values: Mapping[str, float]) -> Floats:
    """[cell, anchor]."""
    anchors = model.anchors
    assert anchors is not None

    def moved(model: ModelMoments, move: Floats) -> ModelMoments:
        height = anchors.height + move[anchors.market]
        return replace(model, anchors=replace(anchors, height=height))

    return _slopes_by_market(model, values, moved, anchors.market)


def _slopes_by_market(
    model: ModelMoments,
    values: Mapping[str, float],
    moved: Callable[[ModelMoments, Floats], ModelMoments],
    markets: Ints,
) -> Floats:
    """[cell, each of `markets`]. Only the cells of entry depend on more than two markets."""
    cells = model.cells
    everywhere = np.arange(len(model.sellers))
    slopes = np.zeros((len(cells.kind), len(everywhere)))
    if cells.is_entry.any():
        entry = model.only(cells.is_entry)
        before = entry(values)
        for market in markets:
            after = moved(entry, _STEP * (everywhere == market))(values)
            slopes[cells.is_entry, market] = (after - before) / _STEP

    before = model(values)
    at_home = everywhere == cells.at.home
    own = np.flatnonzero(~cells.is_entry)
    by_own = (moved(model, _STEP * ~at_home)(values) - before) / _STEP
    slopes[own, cells.market[own]] = by_own[own]
    if at_home.any():
        by_home = (moved(model, _STEP * at_home)(values) - before) / _STEP
        slopes[own, cells.at.home] = by_home[own]
    return slopes[:, markets]
