"""What follows from a Melitz fit: parameters, their errors, and the costs that fit exactly."""

import dataclasses

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.links.cross_section import CrossSection
from firmsim.estimation.melitz.fit import MelitzProblem, MelitzSolution
from firmsim.estimation.melitz.flows import SHAPE, MelitzFlows

_PERCENTILES = (50, 75, 90, 95)


def parameter_values(model: MelitzFlows, countries: tuple[str, ...], point: Floats) -> pd.Series:
    source, destination, _ = model.log_costs(point)
    theta = model.theta(point)
    names = [f"{side}_cost_{name}" for side in ("source", "destination") for name in countries]
    with np.errstate(over="ignore"):
        values = [theta, model.slope(point) / theta, *np.exp(source), *np.exp(destination)]
    return pd.Series(values, ["theta", "distance_elasticity", *names])


def fixed_cost_table(model: MelitzFlows, trade: CrossSection, point: Floats) -> pd.DataFrame:
    """Costs that fit every flow. Each market's scale is free, so it makes the residuals least."""
    eta = np.exp(point[SHAPE])
    fitted = model.log_costs(point).link
    log_flows = model.log_flows(point)
    # A flow falls with its fixed cost at the rate η.
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = fitted + (log_flows - np.log(model.flows)) / eta
    exact = np.where(model.open, exact, -np.inf)
    # The least squares slope of fitted on exact costs, in levels: Σ fitted × exact / Σ exact².
    log_scale = logsumexp(fitted + exact, axis=1) - logsumexp(2 * exact, axis=1)
    exact += log_scale[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.where(model.open, np.exp(exact), np.inf)
        return trade.link_table(
            flow=trade.flows,
            fitted_flow=np.exp(log_flows) * trade.flows.sum(),
            iceberg=np.exp(model.slope(point) / model.theta(point) * model.log_distance),
            fitted_cost=np.exp(fitted),
            residual_cost=total - np.exp(fitted),
            fixed_cost=total,
        )


def productivity_percentiles(theta: float) -> pd.DataFrame:
    """Entrants' productivity over the lowest possible, as in BHR's Table 4."""
    table = pd.DataFrame({"percentile": _PERCENTILES})
    return table.assign(productivity=(1 - table["percentile"] / 100) ** (-1 / theta))


def influence_of(problem: MelitzProblem, best: MelitzSolution) -> Floats:
    """[parameter, link], whose row norms are the errors. Refuses a θ that is not pinned down."""
    theta = problem.model.theta(best.point)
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
    influence = sensitivity * _errors(problem, best).std()
    if np.linalg.norm(influence[SHAPE]) > 2:  # η is unknown to a factor of 50 either way
        raise ConvergenceError(
            f"theta is not identified: the fit hardly changes round {theta:.4g}. {remedy}"
        )
    return np.asarray(influence)


def _errors(problem: MelitzProblem, best: MelitzSolution) -> Floats:
    """Residuals, widened for the fit. Links share one variance: a home flow weighs most in the
    totals, but is fitted too closely for its own residual to say much."""
    count = len(best.residuals)
    constraints = len(problem.model.flows)
    degrees_of_freedom = count - (problem.free.sum() - constraints)
    centred = best.residuals - best.residuals.mean()
    return np.asarray(centred * np.sqrt(count / degrees_of_freedom))


def std_errors(
    problem: MelitzProblem, countries: tuple[str, ...], point: Floats, influence: Floats
) -> pd.Series:
    """By the delta method. What is held fixed, or sits on its bound of zero, has none."""
    model = problem.model
    slopes = approx_fprime(
        point, lambda moved: parameter_values(model, countries, moved).to_numpy(), 1e-7
    )
    errors = np.linalg.norm(slopes @ influence, axis=1)
    estimated = problem.free & ~problem.at_bound(point)
    return pd.Series(errors, parameter_values(model, countries, point).index)[estimated]


def replicate(
    model: MelitzFlows, countries: tuple[str, ...], best: MelitzSolution, rng: np.random.Generator
) -> dict[str, float]:
    """One bootstrap draw: the fitted flows with resampled residuals, fitted again."""
    errors = _errors(MelitzProblem(model), best)
    flows = np.exp(model.log_flows(best.point))
    flows[model.open] *= np.exp(rng.choice(errors, len(errors)))
    drawn = dataclasses.replace(model, flows=flows / flows.sum())
    refitted = MelitzProblem(drawn).solve(best.point)
    return dict(parameter_values(drawn, countries, refitted.point))
