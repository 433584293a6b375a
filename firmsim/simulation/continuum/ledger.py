"""A continuum's running sums beside their closed forms, cell by cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.continuum.batches import Batches
from firmsim.firms.continuum.population import Population, Ratios
from firmsim.firms.continuum.predictions import Prediction
from firmsim.simulation.continuum.ratios import RatioSums
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.verdict import p_values

THIN = 200  # a cell carried by fewer draws than this is too skewed for a test of its own
_ERROR_COLUMNS = ["draws", "rms_error", "max_error", "rms_std_error"]


class Ledger:
    """One sector's running comparison. Batches must be added in order."""

    def __init__(self, population: Population, batches: Batches) -> None:
        self.population = population
        self.batches = batches
        self.done = 0
        single = [
            _informative(each, population, batches) for each in population.predictions(batches)
        ]
        to_pool = [each for each in single if each.adds_up and _thin(each).any()]
        self.pools = {each.quantity: _thin(each) for each in to_pool}
        self.predictions = single + [_pooled(each) for each in to_pool]
        self.sums = {each.quantity: RatioSums() for each in self.predictions}
        self.errors: list[list[float]] = []

    def add(self, ratios: Ratios) -> None:
        for quantity, thin in self.pools.items():
            top, bottom = ratios[quantity]
            pooled = np.einsum("snk,snk->sn", top, thin)
            ratios[f"pooled_{quantity}"] = (pooled, bottom[..., 0] if np.ndim(bottom) else bottom)
        for quantity, sums in self.sums.items():
            sums.add(*ratios[quantity])
        self.done += 1
        is_power_of_two = self.done & (self.done - 1) == 0
        if self.done == len(self.batches) or (self.done > 1 and is_power_of_two):
            self._record_error()

    def _record_error(self) -> None:
        """Of the baseline's trade shares or, relative to their level, of its mean sales."""
        headline = self.predictions[0]
        value, std_error = self.sums[headline.quantity].estimate(self.done)
        scale = 1.0 if headline.is_share else headline.analytic
        error = _finite(((value - headline.analytic) / scale)[0])
        std_error = _finite((std_error / scale)[0])
        if error.size:
            draws = self.batches[self.done - 1].stop
            self.errors.append([draws, _rms(error), abs(error).max(), _rms(std_error)])

    def thin_links(self) -> Bools:
        """[scenario, market, source]: the open links that too few draws carry."""
        return _thin(self.predictions[0])

    def state(self) -> dict[str, Any]:
        sums = {f"ratio.{quantity}": each.state for quantity, each in self.sums.items()}
        return sums | {"errors": np.reshape(self.errors, (-1, len(_ERROR_COLUMNS)))}

    def restore(self, done: int, state: Mapping[str, Any]) -> None:
        self.done = done
        self.errors = state["errors"].tolist()
        self.sums = {quantity: RatioSums(state[f"ratio.{quantity}"]) for quantity in self.sums}

    def tables(self) -> dict[str, pd.DataFrame]:
        errors = pd.DataFrame(self.errors, columns=_ERROR_COLUMNS)
        errors.insert(0, "quantity", self.predictions[0].quantity)
        errors.insert(0, "sector", self.population.roster.sector)
        labels = CellLabels.of(self.population.roster)
        cells = [self._reconciled(prediction).rows(labels) for prediction in self.predictions]
        return {
            "reconciliation": pd.concat(cells, ignore_index=True),
            "error_by_draws": errors.astype({"draws": int}),
        }

    def _reconciled(self, prediction: Prediction) -> Reconciled:
        analytic = prediction.analytic
        value, spread = self.sums[prediction.quantity].estimate(self.done)
        with np.errstate(invalid="ignore", divide="ignore"):
            simulated = prediction.transform(value)
            # The delta method, by a small step.
            std_error = abs(prediction.transform(value + spread * 1e-3) - simulated) * 1e3
        is_thin = _thin(prediction) | _thin_complement(prediction)
        # A cell that no draw reached shows no spread. Its error is that of a Poisson count.
        unseen = is_thin & (simulated == 0)
        std_error = np.where(unseen, ratio(analytic, np.sqrt(prediction.draws)), std_error)
        return Reconciled(
            quantity=prediction.quantity,
            by=prediction.by,
            simulated=simulated,
            analytic=analytic,
            std_error=std_error,
            p_value=p_values(
                simulated, analytic, std_error, self.done, is_share=prediction.is_share
            ),
            is_zero=analytic == 0,
            is_thin=is_thin,
        )


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _informative(prediction: Prediction, population: Population, batches: Batches) -> Prediction:
    """If sales barely have a mean, nearly all tail draws are alike, and the rest set the error."""
    if population.sales_tail < 0.95:
        return prediction
    unlike = 5 * (1 - population.sales_tail) * batches.draws / len(population.roster.sources)
    return replace(prediction, draws=np.minimum(prediction.draws, unlike))


def _thin(prediction: Prediction) -> Bools:
    return np.asarray((prediction.draws < THIN) & (prediction.analytic > 0))


def _thin_complement(prediction: Prediction) -> Bools:
    """The error of a link's share near 1 is that of the other sources together."""
    if not (prediction.is_share and prediction.by == "link"):
        return np.zeros(prediction.analytic.shape, dtype=bool)
    others = prediction.draws.sum(axis=2, keepdims=True) - prediction.draws
    return np.asarray((others < THIN) & (prediction.analytic > 0) & (prediction.analytic < 1))


def _pooled(prediction: Prediction) -> Prediction:
    """The sum of each market's thin cells, and how many equal draws would carry it as well."""
    thin_values = np.where(_thin(prediction), prediction.analytic, 0.0)
    pool = thin_values.sum(axis=2)
    variance = ratio(thin_values**2, prediction.draws, 0.0).sum(axis=2)
    return replace(
        prediction,
        quantity=f"pooled_{prediction.quantity}",
        by="market",
        analytic=np.where(pool > 0, pool, np.nan),
        draws=ratio(pool**2, variance, 0.0),
    )
