"""Balistreri, Hillberry and Rutherford's (2007, section 5) structural fit of the Melitz model."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError, unknown_name
from firmsim.estimation.bootstrap import require_draws, run_bootstrap
from firmsim.estimation.cross_section import CrossSection, cross_section
from firmsim.estimation.links import log_distance, read_links
from firmsim.estimation.melitz_fit import Problem, Solution
from firmsim.estimation.melitz_flows import COUNTRIES, SHAPE, SLOPE, MelitzFlows
from firmsim.estimation.parameters import require_count
from firmsim.estimation.regression import r_squared
from firmsim.estimation.remarks import Remarks, listed
from firmsim.estimation.result import Estimate, make_estimate
from firmsim.models.base import require_number
from firmsim.models.melitz import Melitz
from firmsim.runtime import progress

_STARTING_ETAS = (0.7, 0.2, 3.0)
_PERCENTILES = (50, 75, 90, 95)


def estimate_melitz(
    data: Any,
    *,
    sigma: float,
    covariates: Any = None,
    sector: str | None = None,
    distance_elasticity: float | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 3,
    bootstrap: int = 0,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> Estimate:
    """The Pareto shape θ, the distance elasticity and fixed costs that fit log flows best.

    Fitted flows are an equilibrium at the observed output and spending. `distance_elasticity`
    holds that parameter fixed. Fixed costs are relative to the geometric mean of the source costs.
    """
    require_number("sigma", sigma, above=1)
    if distance_elasticity is not None:
        require_number("distance_elasticity", distance_elasticity, above=0)
    remarks, bootstrap = Remarks(), require_draws(bootstrap)
    world = cross_section(read_links(data, covariates, sector=sector, remarks=remarks), remarks)
    model = MelitzFlows(
        flows=world.flows / world.flows.sum(),
        log_tariff=np.log1p(world.tariffs),
        log_distance=_log_distances(world, remarks),
        sigma=sigma,
        distance_elasticity=distance_elasticity,
    )
    remarks.drop("flows", np.sum(~model.open), "zero: the link is closed in the model too")
    problem = Problem(model)
    solutions = _search(problem, _starts(model, start, require_count("starts", starts, at_least=1)))
    best = min(solutions, key=lambda found: found.loss)
    influence = _influence(problem, best)
    values, theta = _values(model, world.countries, best.point), model.theta(best.point)
    errors = _std_errors(problem, world.countries, best.point, influence)
    _warn_of_doubts(problem, values, errors, remarks)
    _note_local_minima(model, solutions, remarks)
    draws = run_bootstrap(
        partial(_replicate, model, world.countries, best), bootstrap,
        seed=seed, remarks=remarks, threads=threads, scheduler=scheduler,
    )  # fmt: skip
    return make_estimate(
        "melitz",
        {"theta": theta, "sigma": sigma, **values},
        std_errors=errors.to_dict(),
        bootstrap=draws.filter(errors.index),
        model=Melitz(theta=theta, sigma=sigma),
        fit={
            "observations": len(best.residuals),
            "r_squared": r_squared(problem.observed, best.residuals),
            "loss": best.loss,
        },
        convergence={
            "evaluations": best.evaluations,
            "loss_by_start": [found.loss for found in solutions],
            "clearing_error": best.clearing_error,
        },
        settings={
            "sigma": sigma, "sector": sector, "distance_elasticity": distance_elasticity,
            "start": start, "starts": starts, "bootstrap": bootstrap, "seed": seed,
        },
        remarks=remarks,
        tables={
            "fixed_costs": _fixed_costs(model, world, best.point),
            "productivity": productivity_percentiles(theta),
        },
        credit=world.links.credit,
        checksums=world.links.checksums,
    )  # fmt: skip


def productivity_percentiles(theta: float) -> pd.DataFrame:
    """Entrants' productivity over the lowest possible, as in BHR's Table 4."""
    table = pd.DataFrame({"percentile": _PERCENTILES})
    return table.assign(productivity=(1 - table["percentile"] / 100) ** (-1 / theta))


def _log_distances(world: CrossSection, remarks: Remarks) -> Floats:
    """Over the shortest link, where the iceberg cost is 1."""
    links, logs = world.links, log_distance(world.links)
    if (lacking := links.foreign & logs.isna() & (links.table["value"] > 0)).any():
        raise InputError(f"There is no distance for {links.pairs_listed(lacking)}. Add it.")
    distances = world.square(logs - logs.min())
    if absent := np.array(world.countries)[np.isnan(np.diag(distances))].tolist():
        remarks.note(f"No internal distance, so no iceberg cost at home, for {listed(absent)}.")
    return np.nan_to_num(distances)


def _starts(model: MelitzFlows, start: Mapping[str, float] | None, count: int) -> list[Floats]:
    given = dict(start or {})
    for name, value in given.items():
        if name not in ("theta", "distance_elasticity"):
            raise unknown_name("start", name, ("theta", "distance_elasticity"))
        require_number(f"The start of {name}", value, above=(model.sigma - 1) * (name == "theta"))
    etas = [given["theta"] / (model.sigma - 1) - 1] if "theta" in given else _STARTING_ETAS
    points = np.zeros((count, COUNTRIES + 2 * len(model.flows)))
    points[:, SHAPE], points[:, SLOPE] = np.resize(np.log(etas), count), 1.0
    points[:, -len(model.flows) :] = 1.0
    # Once each η has been tried, the countries' costs are scattered too, alike in every run.
    scattered = points[len(etas) :, COUNTRIES:]
    scattered += np.random.default_rng(0).uniform(-1, 1, scattered.shape)
    if "distance_elasticity" in given:
        points[:, SLOPE] = [given["distance_elasticity"] * model.theta(point) for point in points]
    return list(points)


def _search(problem: Problem, starts: list[Floats]) -> list[Solution]:
    if len(problem.observed) <= problem.free.sum():
        raise InputError(
            f"{problem.free.sum()} parameters are not identified by {len(problem.observed)} "
            "positive flows. Add countries."
        )
    solutions, failures = [], []
    with progress("Fitting from each start", len(starts)) as advance:
        for start in starts:
            try:
                solutions.append(problem.solve(start))
            except ConvergenceError as error:
                failures.append(error)
            advance(1)
    if not solutions:
        raise failures[0]
    return solutions


def _influence(problem: Problem, best: Solution) -> Floats:
    """[parameter, link], whose row norms are the errors. Refuses a θ that is not pinned down."""
    theta, remedy = problem.model.theta(best.point), problem.remedy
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


def _errors(problem: Problem, best: Solution) -> Floats:
    """Residuals, widened for the fit. Links share one variance: a home flow weighs most in the
    totals, but is fitted too closely for its own residual to say much."""
    count = len(best.residuals)
    spare = count - (problem.free.sum() - len(problem.model.flows))
    return np.asarray((best.residuals - best.residuals.mean()) * np.sqrt(count / spare))


def _values(model: MelitzFlows, countries: tuple[str, ...], point: Floats) -> pd.Series:
    source, destination, _ = model.log_costs(point)
    theta = model.theta(point)
    names = [f"{side}_cost_{name}" for side in ("source", "destination") for name in countries]
    with np.errstate(over="ignore"):
        values = [theta, model.slope(point) / theta, *np.exp(source), *np.exp(destination)]
    return pd.Series(values, ["theta", "distance_elasticity", *names])


def _std_errors(
    problem: Problem, countries: tuple[str, ...], point: Floats, influence: Floats
) -> pd.Series:
    """By the delta method. What is held fixed, or sits on its bound of zero, has none."""
    model = problem.model
    slopes = approx_fprime(point, lambda moved: _values(model, countries, moved).to_numpy(), 1e-7)
    errors = np.linalg.norm(slopes @ influence, axis=1)
    estimated = problem.free & ~problem.at_bound(point)
    return pd.Series(errors, _values(model, countries, point).index)[estimated]


def _warn_of_doubts(
    problem: Problem, values: pd.Series, errors: pd.Series, remarks: Remarks
) -> None:
    model = problem.model
    if values["distance_elasticity"] <= 0:
        remarks.warn("The distance elasticity is not positive. Check the distances.")
    if model.distance_elasticity is None and not model.log_tariff[model.open].any():
        remarks.warn(
            "Without tariffs, only the additive form of fixed costs tells theta from the distance "
            f"elasticity. Their product is much better known than either. {problem.remedy}"
        )
    if zero := [name for name in values.index[COUNTRIES:] if name not in errors]:
        remarks.note(f"On the bound of zero, so with no standard error: {listed(zero)}.")


def _note_local_minima(model: MelitzFlows, solutions: list[Solution], remarks: Remarks) -> None:
    losses = [found.loss for found in solutions]
    if max(losses) - min(losses) > 1e-4 * min(losses) + 1e-9:
        thetas = [model.theta(found.point) for found in solutions]
        remarks.warn(
            f"The loss has local minima, from {min(losses):.4g} to {max(losses):.4g}, with theta "
            f"from {min(thetas):.3g} to {max(thetas):.3g}. This is the lowest that was found. "
            "Raise starts to search further."
        )


def _fixed_costs(model: MelitzFlows, world: CrossSection, point: Floats) -> pd.DataFrame:
    """Costs that fit every flow. Each market's scale is free, so it makes the residuals least."""
    fitted, log_flows = model.log_costs(point)[2], model.log_flows(point)
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = fitted + (log_flows - np.log(model.flows)) / np.exp(point[SHAPE])
    exact = np.where(model.open, exact, -np.inf)
    exact += (logsumexp(fitted + exact, axis=1) - logsumexp(2 * exact, axis=1))[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.where(model.open, np.exp(exact), np.inf)
        return world.link_table(
            flow=world.flows,
            fitted_flow=np.exp(log_flows) * world.flows.sum(),
            iceberg=np.exp(model.slope(point) / model.theta(point) * model.log_distance),
            fitted_cost=np.exp(fitted),
            residual_cost=total - np.exp(fitted),
            fixed_cost=total,
        )


def _replicate(
    model: MelitzFlows, countries: tuple[str, ...], best: Solution, rng: np.random.Generator
) -> dict[str, float]:
    flows, errors = np.exp(model.log_flows(best.point)), _errors(Problem(model), best)
    flows[model.open] *= np.exp(rng.choice(errors, len(errors)))
    drawn = dataclasses.replace(model, flows=flows / flows.sum())
    return dict(_values(drawn, countries, Problem(drawn).solve(best.point).point))
