"""Simulated sums beside their closed forms, cell by cell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, ratio
from firmsim.firms.continuum.batches import Batches
from firmsim.firms.continuum.population import Population, Ratios, Target
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.continuum.ratios import RatioSums
from firmsim.simulation.verdict import p_values

THIN = 200  # a cell carried by fewer draws than this is too skewed for a test of its own


class Ledger:
    """One sector's running comparison. Batches must be added in order."""

    def __init__(self, population: Population, batches: Batches) -> None:
        self.population, self.batches, self.done = population, batches, 0
        self.targets = [_informative(t, population, batches) for t in population.targets(batches)]
        self.pools = {t.quantity: _thin(t) for t in self.targets if t.adds_up and _thin(t).any()}
        self.targets += [_pooled(t) for t in self.targets if t.quantity in self.pools]
        self.sums = {target.quantity: RatioSums() for target in self.targets}
        self.errors: list[list[float]] = []  # draws, rms error, max error, rms standard error

    def add(self, ratios: Ratios) -> None:
        for quantity, thin in self.pools.items():
            top, bottom = ratios[quantity]
            bottom = bottom[..., 0] if np.ndim(bottom) else bottom
            ratios[f"pooled_{quantity}"] = np.einsum("snk,snk->sn", top, thin), bottom
        for quantity, sums in self.sums.items():
            sums.add(*ratios[quantity])
        self.done += 1
        is_power_of_two = self.done & (self.done - 1) == 0
        if self.done == len(self.batches) or (self.done > 1 and is_power_of_two):
            self._record_error()

    def _headline(self) -> tuple[Floats, Floats]:
        """Errors and standard errors of trade shares, or relative ones of mean sales."""
        target = self.targets[0]
        value, std_error = self.sums[target.quantity].estimate(self.done)
        scale = 1.0 if target.is_share else target.analytic
        return (value - target.analytic) / scale, std_error / scale

    def _record_error(self) -> None:
        error, std_error = (array[0][np.isfinite(array[0])] for array in self._headline())
        if error.size:
            figures = [np.sqrt(np.mean(error**2)), abs(error).max(), np.sqrt(np.mean(std_error**2))]
            self.errors.append([self.batches[self.done - 1].stop, *figures])

    def thin_links(self) -> Bools:
        """[scenario, market, source]: the open links that too few draws carry."""
        return _thin(self.targets[0])

    def state(self) -> dict[str, Any]:
        sums = {f"ratio.{quantity}": each.state for quantity, each in self.sums.items()}
        return sums | {"errors": np.reshape(self.errors, (-1, 4))}

    def restore(self, done: int, state: Mapping[str, Any]) -> None:
        self.done, self.errors = done, state["errors"].tolist()
        self.sums = {quantity: RatioSums(state[f"ratio.{quantity}"]) for quantity in self.sums}

    def tables(self) -> dict[str, pd.DataFrame]:
        errors = pd.DataFrame(
            self.errors, columns=["draws", "rms_error", "max_error", "rms_std_error"]
        )
        errors.insert(0, "quantity", self.targets[0].quantity)
        errors.insert(0, "sector", self.population.sector)
        cells = [frame for target in self.targets for frame in self._cells(target)]
        return {
            "reconciliation": pd.concat(cells, ignore_index=True),
            "error_by_draws": errors.astype({"draws": int}),
        }

    def _cells(self, target: Target) -> Iterator[pd.DataFrame]:
        value, spread = self.sums[target.quantity].estimate(self.done)
        with np.errstate(invalid="ignore", divide="ignore"):
            simulated = target.transform(value)
            std_error = abs(target.transform(value + spread * 1e-3) - simulated) * 1e3
        analytic, thin = target.analytic, _thin(target, with_complement=True)
        # A cell that no draw reached shows no spread. Its error is that of a Poisson count.
        unseen = thin & (simulated == 0)
        std_error = np.where(unseen, ratio(analytic, np.sqrt(target.draws)), std_error)
        test = np.select([analytic == 0, thin], ["zero", "thin"], "tested")
        p_value = p_values(simulated, analytic, std_error, self.done, is_share=target.is_share)

        defined = np.isfinite(analytic)
        scenario, *place = np.nonzero(defined)
        markets = np.array(self.population.markets, dtype=object)
        sources = np.array(self.population.sources, dtype=object)
        yield pd.DataFrame(
            {
                "scenario": np.array(SCENARIOS, dtype=object)[scenario],
                "quantity": target.quantity,
                "sector": self.population.sector,
                "exporter": "" if target.by == "market" else sources[place[-1]],
                "importer": "" if target.by == "source" else markets[place[0]],
                "simulated": simulated[defined],
                "analytic": analytic[defined],
                "std_error": std_error[defined],
                "z": ratio(simulated - analytic, std_error)[defined],
                "test": test[defined],
                "p_value": np.where(thin, 1.0, p_value)[defined],
            }
        )


def _informative(target: Target, population: Population, batches: Batches) -> Target:
    """Near q = 1 nearly all tail draws are alike, and the error comes from the few that are not."""
    if population.q < 0.95:
        return target
    unlike = 5 * (1 - population.q) * batches.draws / len(population.sources)
    return replace(target, draws=np.minimum(target.draws, unlike))


def _thin(target: Target, *, with_complement: bool = False) -> Bools:
    thin = target.draws < THIN
    if with_complement and target.is_share and target.by == "link":
        # The error of a share near 1 is that of the other sources together.
        others = target.draws.sum(axis=2, keepdims=True) - target.draws
        thin = thin | ((others < THIN) & (target.analytic < 1))
    return np.asarray(thin & (target.analytic > 0))


def _pooled(target: Target) -> Target:
    """The sum of each market's thin cells, and how many equal draws would carry it as well."""
    thin = np.where(_thin(target), target.analytic, 0.0)
    pool = thin.sum(axis=2)
    draws = ratio(pool**2, ratio(thin**2, target.draws, 0.0).sum(axis=2), 0.0)
    pool = np.where(pool > 0, pool, np.nan)
    return replace(
        target, quantity=f"pooled_{target.quantity}", by="market", analytic=pool, draws=draws
    )
