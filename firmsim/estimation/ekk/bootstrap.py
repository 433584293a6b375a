"""EKK's bootstrap: the firms resampled or, with a table alone, drawn from the fitted model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.bootstrap import run_bootstrap
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.draws import DrawnFirms
from firmsim.estimation.ekk.fit import Fit, simulation_noise
from firmsim.estimation.ekk.model import model_at
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.search import LEAST_LAMBDA

_MOST_SELLERS = 3e7  # summed over markets: a data set drawn from the model is held in memory
_MISFIT = 2.0  # times the loss that noise alone would cause


@dataclass(frozen=True, eq=False)
class Replicate:
    """A new sample's error is added to the fitted moments, and the search is run again.

    So the draws scatter round the estimate even where that is on a bound (Hall and Horowitz's
    recentring).
    """

    fit: Fit
    firms: FirmSample | None
    draws: int | None

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        fit, error = self.fit, self._error(rng)
        if not np.isfinite(error).all():
            raise ConvergenceError("A moment had no firms. Raise min_count.")
        found = fit.search(fit.model(fit.values) + error)
        return {p.name: found[p.name] for p in fit.space.free} | {"noise": fit.loss(error)}

    def _error(self, rng: np.random.Generator) -> Floats:
        exact, values = replace(self.fit.model, noise=0.0), self.fit.values
        seeds = rng.integers(2**62, size=2).tolist()
        if (firms := self.firms) is None:
            firms = DrawnFirms(exact.cells, exact.sellers, model_at(values), seeds[0]).whole(rng)
            times, misfit = np.ones(firms.size), np.zeros(len(exact.data))
        else:
            drawn = rng.integers(firms.size, size=firms.size)
            times = np.bincount(drawn, minlength=firms.size).astype(float)
            misfit = exact.matched(exact.data) - exact(values)
        # The fit takes each market's sellers from the data, so they are drawn again as well.
        model = replace(exact, sellers=np.maximum(firms.sellers(times), 1.0))
        error = model.matched(firms.values(model.cells, times)) - model(values) - misfit
        if self.draws:
            error -= simulation_noise(model, values, self.draws, seeds[1], threads=1)
        return error


def bootstrap_fit(
    replicate: Replicate, count: int, remarks: Remarks, **run: Any
) -> tuple[pd.DataFrame, float]:
    """The free parameters in each draw, and the loss that the draws' noise alone would cause."""
    fit, draws = replicate.fit, run_bootstrap(replicate, count, remarks=remarks, **run)
    losses, loss = draws.pop("noise"), fit.loss(fit.gap)
    noise = float(losses.mean())
    # With few moments a loss can double by chance. A χ²'s spread backs up that of a few draws.
    by_chance = noise + 4 * max(losses.std(), np.sqrt(2 / len(fit.metric.root)) * noise)
    if replicate.firms is None:
        remarks.note("With no firms to resample, the bootstrap draws them from the fitted model.")
    if "lambda" in draws and (floored := (draws["lambda"] <= LEAST_LAMBDA).mean()) > 0.025:
        remarks.warn(
            f"lambda is weakly identified: {floored:.0%} of the bootstrap draws put it at zero. It "
            "trades off against the other parameters, so their draws are skewed too: take "
            "intervals from the bootstrap's percentiles, add percentiles, or hold lambda fixed."
        )
    if loss > max(_MISFIT * noise, by_chance):
        remarks.warn(
            f"The loss is {loss / noise:.1f} times what noise alone would cause, so the model "
            "misses something in these data. The standard errors measure noise, not that: compare "
            "the estimates under other moments and weights."
        )
    return draws, noise


def require_room(sellers: Floats) -> None:
    if sellers.sum() > _MOST_SELLERS:
        raise InputError(
            f"The markets have {sellers.sum():,.0f} sellers in all, too many to draw again. Check "
            "that they are numbers of firms, or set bootstrap to 0."
        )
