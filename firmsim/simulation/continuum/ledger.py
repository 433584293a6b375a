"""A continuum's running sums beside their closed forms, cell by cell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.firms.continuum.batches import SCRAMBLES, Batch
from firmsim.firms.continuum.books import Books
from firmsim.firms.continuum.population import Population
from firmsim.firms.continuum.predictions import Prediction, draws_behind_sum
from firmsim.firms.continuum.totals import DrawnSums, Ratio, Totals
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.verdict import THIN, p_values

_ERROR_COLUMNS = ["draws", "rms_error", "max_error", "rms_std_error"]


class Ledger:
    """One sector's running comparison. Batches must be added in order."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.totals = Totals()
        self.errors: list[list[float]] = []

    def add(self, batch: Batch, drawn: DrawnSums) -> None:
        self.totals.add(batch, drawn)
        # Errors are recorded as the draws double: first by scrambles, and then by rounds.
        if batch.round == 0:
            has_doubled = batch.scramble > 0 and (batch.scramble + 1).bit_count() == 1
        else:
            has_doubled = batch.scramble == SCRAMBLES - 1 and self._draws.bit_count() == 1
        if has_doubled:
            self.errors += self._error_now()

    @property
    def _draws(self) -> int:
        return int(self.totals.draws.sum())

    def _headline(self) -> Prediction:
        return next(self._predictions())

    def _predictions(self) -> Iterator[Prediction]:
        for prediction in self.population.predictions(self.totals.so_far()):
            yield replace(prediction, draws=self._informative(prediction.draws))

    def _informative(self, draws: Floats) -> Floats:
        """If sales barely have a mean, most tail draws are alike, and the rest set the error."""
        sales_tail = self.population.sales_tail
        if sales_tail < 0.95:
            return draws
        unlike = 5 * (1 - sales_tail) * self._draws / len(self.population.roster.sources)
        return np.minimum(draws, unlike)

    def books(self) -> Books | None:
        books = self.population.books(self.totals)
        if books is None:
            return None
        return replace(
            books,
            draws=self._informative(books.draws),
            cost_draws=self._informative(books.cost_draws),
        )

    def _error_now(self) -> list[list[float]]:
        """A row for the baseline's trade shares or, relative to their level, its mean sales."""
        headline = self._headline()
        value, std_error = headline.drawn.estimate()
        scale = 1.0 if headline.is_share else headline.analytic
        error = _finite(((value - headline.analytic) / scale)[0])
        std_error = _finite((std_error / scale)[0])
        if not error.size:
            return []
        return [[self._draws, _rms(error), abs(error).max(), _rms(std_error)]]

    def largest_std_error(self) -> float:
        """Of a trade share or, for one exporter, of mean sales relative to their level."""
        headline = self._headline()
        scale = 1.0 if headline.is_share else headline.analytic
        return float(_finite(_reconciled(headline).std_error / scale).max(initial=0.0))

    def thin_links(self) -> Bools:
        """[scenario, market, source]: the open links that too few draws carry."""
        return _thin(self._headline())

    def state(self) -> dict[str, Any]:
        return self.totals.state() | {"errors": np.reshape(self.errors, (-1, len(_ERROR_COLUMNS)))}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.totals = Totals.restored(state)
        self.errors = state["errors"].tolist()

    def tables(self) -> dict[str, pd.DataFrame]:
        labels = CellLabels.of(self.population.roster)
        cells = []
        pools = []
        p_value = np.empty(0)
        for prediction in self._predictions():
            reconciled = _reconciled(prediction)
            if prediction.repeats:
                reconciled = replace(reconciled, p_value=p_value, repeats=True)
            p_value = reconciled.p_value
            cells.append(reconciled.rows(labels))
            if prediction.adds_up and _thin(prediction).any():
                pools.append(_reconciled(_pooled(prediction)).rows(labels))

        earlier = [row for row in self.errors if row[0] < self._draws]
        errors = pd.DataFrame(earlier + self._error_now(), columns=_ERROR_COLUMNS)
        errors.insert(0, "quantity", self._headline().quantity)
        errors.insert(0, "sector", self.population.roster.sector)
        return {
            "reconciliation": pd.concat(cells + pools, ignore_index=True),
            "error_by_draws": errors.astype({"draws": int}),
        }


def _reconciled(prediction: Prediction) -> Reconciled:
    analytic = prediction.analytic
    value, spread = prediction.drawn.estimate()
    with np.errstate(invalid="ignore", divide="ignore"):
        simulated = prediction.transform(value)
        # The delta method.
        std_error = abs(prediction.transform(value + spread) - simulated)
    is_thin = _thin(prediction) | _thin_complement(prediction)
    # A cell that no draw reached shows no spread. All of its value is error.
    std_error = np.where(is_thin & (simulated == 0), analytic, std_error)
    return Reconciled(
        quantity=prediction.quantity,
        by=prediction.by,
        simulated=simulated,
        analytic=analytic,
        std_error=std_error,
        p_value=p_values(simulated, analytic, std_error, SCRAMBLES, is_share=prediction.is_share),
        is_zero=analytic == 0,
        is_thin=is_thin,
    )


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _thin(prediction: Prediction) -> Bools:
    return np.asarray((prediction.draws < THIN) & (prediction.analytic > 0))


def _thin_complement(prediction: Prediction) -> Bools:
    """A share's error is also that of the other sources together."""
    if not (prediction.is_share and prediction.by == "link"):
        return np.zeros(prediction.analytic.shape, dtype=bool)
    shares = np.nan_to_num(prediction.analytic)
    is_largest = shares == shares.max(axis=2, keepdims=True)
    # Beside any source but the largest, the others are about as well drawn as the whole market.
    whole_market = draws_behind_sum(shares, prediction.draws, axis=2)
    without_largest = draws_behind_sum(shares * ~is_largest, prediction.draws, axis=2)
    is_alone = is_largest.sum(axis=2, keepdims=True) == 1
    others = np.where(is_largest & is_alone, without_largest[..., None], whole_market[..., None])
    return np.asarray((others < THIN) & (shares > 0) & (shares < 1))


def _pooled(prediction: Prediction) -> Prediction:
    """The sum of each market's thin cells."""
    is_thin = _thin(prediction)
    top, bottom = prediction.drawn
    thin_sums = top * is_thin
    pool = np.where(is_thin, prediction.analytic, 0.0).sum(axis=2)
    # A cell that came out low has missed its heavy draws, and must not count for less for that.
    parts = np.where(is_thin, np.fmax(prediction.drawn.estimate()[0], prediction.analytic), 0.0)
    return replace(
        prediction,
        quantity=f"pooled_{prediction.quantity}",
        by="market",
        drawn=Ratio(thin_sums.sum(axis=-1), bottom[..., 0]),
        analytic=np.where(pool > 0, pool, np.nan),
        draws=draws_behind_sum(parts, prediction.draws, axis=2),
    )
