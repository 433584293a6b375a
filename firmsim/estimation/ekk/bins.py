"""EKK's own moments: the share of a market's sellers in each bin between the data's percentiles.

In the data those shares are known, such as 50, 25, 20 and 5%. The model's are flat far from the
answer, so their search starts from the fit to the percentiles.

A cut's gap in shares, over the density there, is to first order its gap in log percentiles. Gaps
are kept in those units, so that scales, weights and the bootstrap work as they do for percentiles.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from firmsim.arrays import Floats, Ints
from firmsim.estimation.core.smm import moment_table, weighting_root
from firmsim.estimation.ekk.cells import MomentCells
from firmsim.estimation.ekk.fit import Fit
from firmsim.estimation.ekk.model import ModelMoments
from firmsim.estimation.ekk.search import descend
from firmsim.estimation.ekk.thresholds.integrals import crossings
from firmsim.estimation.ekk.weights import Metric

# The model's percentiles at these normal scores give its share below any cut, by interpolation.
_STEP = 0.5
_SCORES = np.arange(-3.5, 3.6, _STEP)


class _Bins(NamedTuple):
    """Each lies between two cuts, which are percentile cells."""

    edges: Floats  # [bin, cut]: 1 at its upper cut and −1 at its lower
    is_top: Floats  # 1 if it has no upper cut
    cut: Ints  # one of its cuts

    @classmethod
    def of(cls, cells: MomentCells) -> "_Bins":
        one_cut = np.eye(len(cells.fraction))
        bins = []
        for histogram in np.unique(cells.histogram):
            cuts = np.flatnonzero(cells.histogram == histogram)
            lower = np.zeros(len(one_cut))
            for cut in cuts[np.argsort(cells.fraction[cuts])]:
                bins.append((one_cut[cut] - lower, 0.0, cut))
                lower = one_cut[cut]
            bins.append((-lower, 1.0, cuts[0]))
        return cls._make(np.array(column) for column in zip(*bins, strict=True))

    def shares(self, below: Floats) -> Floats:
        """[bin], from the share of firms below each cut."""
        return self.edges @ below + self.is_top

    def labels(self, fraction: Floats) -> list[str]:
        lower = 100 * np.maximum(-self.edges, 0) @ fraction
        upper = lower + 100 * self.shares(fraction)
        return [f"{low:g}-{high:g}" for low, high in zip(lower, upper, strict=True)]


@dataclass(frozen=True, eq=False)
class _Distributions:
    """The model's distributions of sales, home sales and export intensity, and its other cells."""

    model: ModelMoments

    @cached_property
    def _on_grid(self) -> ModelMoments:
        """The other cells, and then each distribution's percentiles at every score."""
        cells = self.model.cells
        others = ~cells.is_percentile
        kind, market = np.divmod(np.unique(cells.histogram), len(cells.at.markets))
        on_grid = replace(
            cells,
            kind=np.append(cells.kind[others], np.repeat(kind, len(_SCORES))),
            market=np.append(cells.market[others], np.repeat(market, len(_SCORES))),
            group=np.append(cells.group[others], np.tile(100 * ndtr(_SCORES), len(kind))),
        )
        data = np.append(self.model.data[others], np.ones(len(kind) * len(_SCORES)))
        return replace(self.model, cells=on_grid, data=data, noise=0.0)

    def at(self, values: dict[str, float]) -> tuple[Floats, Floats]:
        """The other cells as they are matched, and log percentiles as [cut, score]."""
        cells = self.model.cells
        others, grid = np.split(self._on_grid(values), [int(np.sum(~cells.is_percentile))])
        _, distribution = np.unique(cells.histogram, return_inverse=True)
        return others, grid.reshape(-1, len(_SCORES))[distribution]


def _share_below(grid: Floats, cuts: Floats) -> Floats:
    return np.asarray(ndtr(_SCORES[0] + _STEP * crossings(grid, cuts)))


def _density(grid: Floats, fraction: Floats) -> Floats:
    """[cut]: the share of firms for each unit of logs, at the model's own percentile."""
    scores = ndtri(fraction)
    slopes = np.gradient(grid, _STEP, axis=1)
    slope = [np.interp(score, _SCORES, row) for score, row in zip(scores, slopes, strict=True)]
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) / slope)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinFit(Fit):
    """A fit whose `metric` weighs the gaps in the bins' shares."""

    bins: _Bins
    distributions: _Distributions
    density: Floats

    @property
    def gap(self) -> Floats:
        data = self.model.matched_data
        return self._gap(self.values, data, self._log_scales(data))

    def search(self, data: Floats) -> dict[str, float]:
        log_scales = self._log_scales(data)
        return descend(
            lambda values: self._gap(values, data, log_scales),
            np.zeros(len(data)),
            root=self.metric.root,
            space=self.space,
            start=self.values,
        )

    def _gap(self, values: dict[str, float], data: Floats, log_scales: Floats) -> Floats:
        cells = self.model.cells
        is_cut = cells.is_percentile
        others, grid = self.distributions.at(values)
        targets = data - self.model.noise
        below = _share_below(grid, (targets - log_scales)[is_cut])
        gap = np.empty(len(data))
        gap[~is_cut] = others - targets[~is_cut]
        gap[is_cut] = (cells.fraction - below) / self.density - log_scales[is_cut]
        return gap

    def _log_scales(self, data: Floats) -> Floats:
        """Shares are not linear in a scale, so a search starts from nearly the right ones."""
        from_percentiles = self.metric.log_scales(self.model(self.values) - data)
        return self.metric.log_scales(self._gap(self.values, data, from_percentiles))

    def moment_fit(self) -> pd.DataFrame:
        """With a row for each bin, in place of each percentile."""
        cells = self.model.cells
        is_cut = cells.is_percentile
        by_cell = super().moment_fit()
        cuts = self.model.matched_data - self.model.noise - np.log(by_cell["scale"].to_numpy())
        below = _share_below(self.distributions.at(self.values)[1], cuts[is_cut])
        slopes = self.bins.edges * self.density
        variances = np.sum(slopes @ self.covariance[np.ix_(is_cut, is_cut)] * slopes, axis=1)

        of_cuts = by_cell[is_cut].iloc[self.bins.cut].reset_index(drop=True)
        labels = of_cuts.assign(
            moment=of_cuts["moment"].str.replace("_percentile", "_bin"),
            group=self.bins.labels(cells.fraction),
        )
        shares = (self.bins.shares(cells.fraction), self.bins.shares(below))
        by_bin = moment_table(labels, *shares, np.sqrt(variances)).join(
            of_cuts[["scale", "sellers"]]
        )
        return pd.concat([by_cell[~is_cut], by_bin], ignore_index=True)


def fit_to_bins(fit: Fit, weighting: str) -> BinFit:
    """The fit to the bins, from the one to the percentiles that cut them."""
    cells = fit.model.cells
    is_cut = cells.is_percentile
    bins = _Bins.of(cells)
    distributions = _Distributions(fit.model)
    density = _density(distributions.at(fit.values)[1], cells.fraction)

    # From the cells' gaps to proportional ones: the other cells' as they are, and then the bins'.
    one_cell = np.eye(len(is_cut))
    to_bins = -(bins.edges * density / bins.shares(cells.fraction)[:, None]) @ one_cell[is_cut]
    to_moments = np.vstack([one_cell[~is_cut], to_bins])
    root = weighting_root(weighting, to_moments @ fit.covariance @ to_moments.T)
    root = root[:, None] * to_moments if root.ndim == 1 else root @ to_moments

    kept = {field.name: getattr(fit, field.name) for field in fields(Fit)}
    kept["metric"] = Metric(root, fit.metric.design)
    start = BinFit(**kept, bins=bins, distributions=distributions, density=density)
    return replace(start, values=start.search(fit.model.matched_data))
