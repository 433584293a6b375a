"""EKK's bootstrap: the firms resampled or, with a table alone, drawn from the fitted model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.bootstrap import run_bootstrap
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.draws import drawn_firms
from firmsim.estimation.ekk.fit import Fit, simulation_noise
from firmsim.estimation.ekk.model import model_at
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.search import LEAST_LAMBDA

_MOST_SELLERS = 3e7  # summed over markets: a data set drawn from the model is held in memory
_EMPTY = "A moment had no firms. Raise min_count."


@dataclass(frozen=True, eq=False)
class RedrawnSample:
    """A bootstrap draw: a new sample's error is added to the fitted moments, and fitted again.

    So the draws scatter round the estimate even where that is on a bound (Hall and Horowitz's
    recentring).
    """

    fit: Fit
    firms: FirmSample | None  # None with a table alone
    draws: int | None  # of simulated firms; None under quadrature

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        fit = self.fit
        error = self._error(rng)
        if not np.isfinite(error).all():
            raise ConvergenceError(_EMPTY)
        found = fit.search(fit.model(fit.values) + error)
        estimates = {parameter.name: found[parameter.name] for parameter in fit.space.free}
        return estimates | {"noise": fit.loss(error)}

    def _error(self, rng: np.random.Generator) -> Floats:
        """A new sample's matched moments, less those of the population that it came from."""
        exact = replace(self.fit.model, noise=0.0)
        values = self.fit.values
        sample_seed, simulation_seed = rng.integers(2**62, size=2).tolist()
        if self.firms is None:
            firms = drawn_firms(exact, model_at(values), sample_seed).whole(rng)
            times_drawn = np.ones(firms.size)
            misfit = np.zeros(len(exact.data))
        else:
            firms = self.firms
            drawn = rng.integers(firms.size, size=firms.size)
            times_drawn = np.bincount(drawn, minlength=firms.size).astype(float)
            misfit = exact.matched_data - exact(values)
        # The fit takes each market's sellers from the data, so they are drawn again as well.
        model = replace(exact, sellers=np.maximum(firms.sellers(times_drawn), 1.0))
        if model.anchors is not None:
            anchors = model.anchors.in_sample(firms, times_drawn, model.cells.window)
            if not np.isfinite(anchors.height).all():
                raise ConvergenceError(_EMPTY)
            model = replace(model, anchors=anchors)
        in_sample = model.matched(firms.values(model.cells, times_drawn))
        error = in_sample - model(values) - misfit
        if self.draws:
            error -= simulation_noise(
                model, values, draws=self.draws, seed=simulation_seed, threads=1
            )
        return error


def bootstrap_fit(
    draw: RedrawnSample,
    count: int,
    *,
    seed: int,
    remarks: Remarks,
    threads: int | None,
    scheduler: Any,
) -> tuple[pd.DataFrame, float]:
    """The free parameters in each draw, and the loss that the draws' noise alone would cause."""
    redrawn = run_bootstrap(
        draw, count, seed=seed, remarks=remarks, threads=threads, scheduler=scheduler
    )
    noise_losses = redrawn.pop("noise")
    if draw.firms is None:
        remarks.note("With no firms to resample, the bootstrap draws them from the fitted model.")
    if "lambda" in redrawn:
        _warn_of_weak_lambda(redrawn["lambda"], remarks)
    return redrawn, float(noise_losses.mean())


def _warn_of_weak_lambda(lambdas: pd.Series, remarks: Remarks) -> None:
    floored = (lambdas <= LEAST_LAMBDA).mean()
    if floored > 0.025:  # so a 95% interval reaches zero
        remarks.warn(
            f"lambda is weakly identified: {floored:.0%} of the bootstrap draws put it at zero. It "
            "trades off against the other parameters, so their draws are skewed too: take "
            "intervals from the bootstrap's percentiles, add percentiles, or hold lambda fixed."
        )


def require_room(sellers: Floats) -> None:
    if sellers.sum() > _MOST_SELLERS:
        raise InputError(
            f"The markets have {sellers.sum():,.0f} sellers in all, too many to draw again. Check "
            "that they are numbers of firms, or set bootstrap to 0."
        )
