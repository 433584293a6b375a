"""From EKK's cells to estimates: a rough pass from several starts, weights, and a final search."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.core.smm import MomentProblem, moment_table, weighting_root
from firmsim.estimation.ekk.draws import drawn_firms
from firmsim.estimation.ekk.model import PARAMETERS, ModelMoments, model_at
from firmsim.estimation.ekk.search import descend
from firmsim.estimation.ekk.weights import Metric, model_covariance, rough_variances
from firmsim.runtime.display import progress

_ROUNDS = 6
_SETTLED = 0.01  # in squared weighted gaps: a tenth of a standard error


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Parameter values, with the moments and the weights by which they are judged."""

    model: ModelMoments
    space: Space
    metric: Metric
    covariance: Floats  # of the matched moments
    values: dict[str, float]
    convergence: dict[str, Any]

    @property
    def gap(self) -> Floats:
        """The model's matched moments less the data's."""
        return self.model(self.values) - self.model.matched_data

    def loss(self, gap: Floats) -> float:
        return float(np.sum((self.metric.root @ gap) ** 2))

    def search(self, data: Floats) -> dict[str, float]:
        """The estimates that other matched moments would give."""
        return descend(self.model, data, root=self.metric.root, space=self.space, start=self.values)

    def moment_fit(self) -> pd.DataFrame:
        """The `moment_fit` table, in the data's own units."""
        model = self.model
        log_scales = self.metric.log_scales(self.gap)
        fitted = model.natural(model(self.values) + log_scales)
        errors = np.sqrt(np.diag(self.covariance)) * model.data
        errors[model.cells.is_top_share] *= 1 - model.data[model.cells.is_top_share]
        market = model.cells.market
        sellers = np.where(market >= 0, model.sellers[market], np.nan)
        table = moment_table(model.cells.labels(), model.data, fitted, errors)
        return table.assign(scale=np.exp(log_scales), sellers=sellers)

    def searched(self) -> "Fit":
        return replace(self, values=self.search(self.model.matched_data))


def first_fit(
    model: ModelMoments,
    space: Space,
    *,
    start: Mapping[str, float],
    starts: int,
    weighting: str,
    fitted_scales: bool,
) -> Fit:
    """The fit to the moments of infinitely many firms."""
    design = model.cells.scale_design()
    if not fitted_scales:
        design = np.zeros_like(design)
    errors = np.sqrt(rough_variances(model.cells, model.data))
    metric = Metric(1 / errors, design)
    rough_problem = MomentProblem(
        replace(model, rough=True),
        model.matched_data,
        PARAMETERS,
        fixed=space.fixed,
        root=metric.root,
        step=0.1,
        tolerance=0.05,
    )
    rough = rough_problem.fit(start, starts=starts, strict=False)
    first = Fit(
        model=model,
        space=space,
        metric=metric,
        covariance=np.diag(errors**2),
        values=rough.values,
        convergence={"first_pass": {"estimates": rough.free, **rough.convergence}},
    ).searched()  # to the end, so that the weights do not depend on where the search began
    fit = _reweighted(first, weighting, design)
    second = replace(first, values=fit.values)
    if second.loss(second.gap) < first.loss(first.gap):  # the weights came from a local minimum
        return _reweighted(second.searched(), weighting, design)
    return fit


def _reweighted(fit: Fit, weighting: str, design: Floats) -> Fit:
    """The second step of the method of moments: weights from the model at the first's estimates."""
    covariance = model_covariance(fit.model, fit.values)
    metric = Metric(weighting_root(weighting, covariance), design)
    return replace(fit, metric=metric, covariance=covariance).searched()


def simulation_noise(
    model: ModelMoments, values: Mapping[str, float], *, draws: int, seed: int, threads: int | None
) -> Floats:
    """The matched moments of simulated firms, less those of infinitely many."""
    parameters = model_at(values)
    simulated = model.as_published(drawn_firms(model, parameters, seed).values(draws, threads))
    if model.anchors is not None:
        simulated -= model.cells.scale_design() @ model.cut_markets(parameters).log_mean
    noise = simulated - model.as_published(model.values(parameters))
    return np.where(model.cells.is_top_share, 0.0, noise)


def on_simulated_firms(fit: Fit, *, draws: int, seed: int, threads: int | None) -> Fit:
    """The fit to the moments of `draws` firms, the same ones at every trial.

    Their counts are step functions, and along the ridge the steps swamp the true slope: a search
    on their slopes stalls, and its bootstrap stalls too. So the firms give each trial's moments,
    and quadrature gives the slopes that lead to the next.
    """
    moves: list[float] = []
    with progress("Simulating firms", None) as advance:
        for _ in range(_ROUNDS):
            noise = simulation_noise(fit.model, fit.values, draws=draws, seed=seed, threads=threads)
            before = replace(fit, model=replace(fit.model, noise=noise))
            fit = before.searched()
            moves.append(fit.loss(fit.gap - before.gap))
            advance()
            if moves[-1] <= _SETTLED:
                break
    return replace(fit, convergence=fit.convergence | {"moves_by_simulation": moves})


def confirmed(fit: Fit) -> Fit:
    """The fit, if it passes the probes of the shared core."""
    # Low on the ridge, the probes would take a small λ for a failure. The bootstrap judges it.
    held = {"lambda": fit.values["lambda"]} if fit.values["lambda"] < 1 else {}
    if all(parameter.name in held for parameter in fit.space.free):
        return fit
    problem = MomentProblem(
        fit.model,
        fit.model.matched_data,
        PARAMETERS,
        fixed=fit.space.fixed | held,
        root=fit.metric.root,
        step=0.01,
    )
    checked = problem.fit(fit.values)
    evaluations = {"evaluations": checked.convergence["evaluations"]}
    return replace(fit, values=checked.values, convergence=fit.convergence | evaluations)
