"""Standard errors of a Melitz fit, for errors that are correlated within pairs and countries.

Output and spending are sums of the flows, so home flows move θ most, and are fitted too closely for
their own residuals to show it. Clusters of pairs therefore give errors that are far too small.
Clusters of countries see a home flow's error in the country's other flows, but they are few, and
say nothing of a country's own costs. So each parameter takes the larger of two errors: by country
clusters, and under one variance for all links with one correlation between opposite flows.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime

from firmsim.arrays import Floats, Ints, ratio
from firmsim.errors import ConvergenceError
from firmsim.estimation.melitz.fit import MelitzProblem, MelitzSolution
from firmsim.estimation.melitz.flows import SHAPE, MelitzFlows
from firmsim.estimation.melitz.results import parameter_values


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowInfluence:
    """Two accounts of how errors move a point. The norms of their rows are standard errors."""

    by_link: Floats  # [parameter, open link]
    by_country: Floats  # [parameter, country]
    pair_correlation: float

    @property
    def inflation(self) -> float:
        """The factor by which the clusters of countries raise the error of θ."""
        clustered = np.linalg.norm(self.by_country[SHAPE])
        return max(float(ratio(clustered, np.linalg.norm(self.by_link[SHAPE]), 1.0)), 1.0)


def influence_of(problem: MelitzProblem, best: MelitzSolution) -> FlowInfluence:
    """Refuses a θ that is not pinned down."""
    model = problem.model
    theta = model.theta(best.point)
    remedy = problem.remedy
    if problem.at_bound(best.point)[SHAPE]:
        edge = "infinity" if best.point[SHAPE] > 0 else "sigma − 1"
        raise ConvergenceError(
            f"theta is not identified: the fit improves all the way towards {edge} (it stopped at "
            f"{theta:.4g}). {remedy}"
        )
    sensitivity = problem.sensitivity(best.point)
    if sensitivity is None:
        raise ConvergenceError(
            f"theta is not identified: other values than {theta:.4g} fit as well. {remedy}"
        )
    errors = _errors(problem, best)
    opposite = _opposite_links(model)
    correlation = _pair_correlation(errors, opposite)
    by_link = errors.std() * _with_correlation(sensitivity, opposite, correlation)
    if np.linalg.norm(by_link[SHAPE]) > 2:  # η is unknown to a factor of 50 either way
        raise ConvergenceError(
            f"theta is not identified: the fit hardly changes round {theta:.4g}. {remedy}"
        )

    market, source = np.nonzero(model.open)
    countries = np.arange(len(model.flows))
    involves = (market[:, None] == countries) | (source[:, None] == countries)  # [link, country]
    small_sample = np.sqrt(len(countries) / (len(countries) - 1))
    by_country = small_sample * (sensitivity * errors) @ involves
    return FlowInfluence(by_link=by_link, by_country=by_country, pair_correlation=correlation)


def _errors(problem: MelitzProblem, best: MelitzSolution) -> Floats:
    """Residuals, widened for the fit."""
    count = len(best.residuals)
    constraints = len(problem.model.flows)
    degrees_of_freedom = count - (problem.free.sum() - constraints)
    centred = best.residuals - best.residuals.mean()
    return np.asarray(centred * np.sqrt(count / degrees_of_freedom))


def _opposite_links(model: MelitzFlows) -> Ints:
    """[open link]: the link the other way, or itself if that is closed or it is a home flow."""
    number = np.zeros(model.open.shape, np.int64)
    number[model.open] = np.arange(model.open.sum())
    return np.asarray(np.where(model.open.T, number.T, number)[model.open])


def _pair_correlation(errors: Floats, opposite: Ints) -> float:
    is_paired = opposite != np.arange(len(opposite))
    one_way = errors[is_paired]
    other_way = errors[opposite[is_paired]]
    return float(np.clip(ratio(one_way @ other_way, one_way @ one_way, 0.0), -1, 1))


def _with_correlation(sensitivity: Floats, opposite: Ints, correlation: float) -> Floats:
    """Times the square root of the errors' correlation matrix, which has a block for each pair."""
    own = (np.sqrt(1 + correlation) + np.sqrt(1 - correlation)) / 2
    other = (np.sqrt(1 + correlation) - np.sqrt(1 - correlation)) / 2
    is_paired = opposite != np.arange(len(opposite))
    return np.where(is_paired, own * sensitivity + other * sensitivity[:, opposite], sensitivity)


def std_errors(
    problem: MelitzProblem, countries: tuple[str, ...], point: Floats, influence: FlowInfluence
) -> pd.Series:
    """By the delta method. What is held fixed, or sits on its bound of zero, has none."""
    model = problem.model
    slopes = approx_fprime(
        point, lambda moved: parameter_values(model, countries, moved).to_numpy(), 1e-7
    )
    by_link = np.linalg.norm(slopes @ influence.by_link, axis=1)
    by_country = np.linalg.norm(slopes @ influence.by_country, axis=1)
    estimated = problem.free & ~problem.at_bound(point)
    names = parameter_values(model, countries, point).index
    return pd.Series(np.maximum(by_link, by_country), names)[estimated]


def replicate(
    model: MelitzFlows,
    countries: tuple[str, ...],
    best: MelitzSolution,
    inflation: float,
    rng: np.random.Generator,
) -> dict[str, float]:
    """One bootstrap draw: the fitted flows with residuals resampled in pairs, fitted again.

    Its distance from the estimate is stretched by `inflation`, for what a country's flows share.
    """
    problem = MelitzProblem(model)
    errors = _errors(problem, best)
    opposite = _opposite_links(model)
    links = np.arange(len(errors))
    drawn_errors = rng.choice(errors, len(errors))
    one_way = links[links < opposite]
    donors = rng.choice(links[links != opposite], len(one_way))
    drawn_errors[one_way] = errors[donors]
    drawn_errors[opposite[one_way]] = errors[opposite[donors]]

    flows = np.exp(model.log_flows(best.point))
    flows[model.open] *= np.exp(drawn_errors)
    drawn = dataclasses.replace(model, flows=flows / flows.sum())
    refitted = MelitzProblem(drawn).solve(best.point)
    stretched = best.point + inflation * (refitted.point - best.point)
    stretched = np.clip(stretched, problem.lower, problem.upper)
    return dict(parameter_values(drawn, countries, stretched))
