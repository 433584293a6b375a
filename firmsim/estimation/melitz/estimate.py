"""Balistreri, Hillberry and Rutherford's (2007, section 5) structural fit of the Melitz model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_number, whole_number
from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import ConvergenceError, InputError, unknown_name
from firmsim.estimation.core.bootstrap import require_draws, run_bootstrap, warn_of_idle_seed
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.links.country_tables import CountryData, read_tables
from firmsim.estimation.links.cross_section import CrossSection, cross_section
from firmsim.estimation.links.regression import r_squared
from firmsim.estimation.links.regressors import log_distance
from firmsim.estimation.links.table import links_of
from firmsim.estimation.melitz.fit import MelitzProblem, MelitzSolution
from firmsim.estimation.melitz.flows import COUNTRIES, SHAPE, SLOPE, MelitzFlows
from firmsim.estimation.melitz.results import (
    fixed_cost_table,
    parameter_values,
    productivity_percentiles,
    sellers_table,
)
from firmsim.estimation.melitz.uncertainty import influence_of, replicate, std_errors
from firmsim.messages import listed
from firmsim.models.melitz import Melitz
from firmsim.runtime.display import progress

_STARTING_ETAS = (0.7, 0.2, 3.0)


def estimate_melitz(
    data: CountryData,
    *,
    sigma: float,
    covariates: Source | None = None,
    sector: str | None = None,
    distance_elasticity: float | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 3,
    bootstrap: int = 0,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Estimate:
    """The Pareto shape θ, the distance elasticity and fixed costs that fit log flows best.

    Fitted flows are an equilibrium at the observed output and spending, as in Balistreri,
    Hillberry and Rutherford (2007). With output Y, distance d, T = 1 + tariff and
    η = θ/(σ−1) − 1, source i's share of market n is

        π_ni ∝ Y_i (d_ni^δ T_ni)^−θ (T_ni f_ni)^−η

    where δ is the distance elasticity, and the fixed cost f_ni is a cost of the source plus,
    abroad, a cost of the destination. Standard errors allow for correlation between a pair's two
    flows, and are raised where clustering by country gives more.

    Parameters
    ----------
    data
        A World, or a table of flows as a path or a DataFrame.
    sigma
        The elasticity of substitution, taken as given.
    covariates
        exporter, importer, distance. By default the World's, or else the flows' own distance.
    sector
        The sector to use.
    distance_elasticity
        Holds δ fixed. The paper prefers 0.27. By default it is estimated.
    start, starts
        The "theta" and "distance_elasticity" to start from, and the number of searches. By default
        they start from three values of θ. The best is kept, with a warning if they end at different
        minima.
    bootstrap, seed
        The number of bootstrap draws, or 0 for none, and the seed of all that is drawn.
    threads, scheduler
        Where the draws run. Neither changes the result.
    **reading
        How the tables are read: the options of `read_world`, such as `columns`, `year`, `drop`,
        `distance_unit` and `missing`.

    Returns
    -------
    Estimate
        With the tables `fixed_costs`, `sellers` and `productivity`. Fixed costs are relative to the
        geometric mean of the source costs. To start a counterfactual from them, solve the `model`
        on `join_sellers(world, estimate.sellers)`. Flows identify the ratios of sellers within each
        market; their level is nominal, and least squares alone sets one market against another.

    Examples
    --------
    Eight countries on a line, whose trade falls with distance at the rate θδ = 1.2:

    >>> import pandas as pd
    >>> import firmsim as fs
    >>> rows = [(f"C{i}", f"C{n}", 100 + 300 * abs(i - n)) for i in range(8) for n in range(8)]
    >>> flows = pd.DataFrame(rows, columns=["exporter", "importer", "distance"])
    >>> flows["value"] = 1e6 * flows["distance"] ** -1.2
    >>> flows.loc[flows["exporter"] != flows["importer"], "value"] /= 2  # a border
    >>> estimate = fs.estimate_melitz(
    ...     flows, sigma=3.8, distance_elasticity=0.3, starts=1, distance_unit="miles"
    ... )
    >>> round(estimate["theta"], 1)
    4.0
    """
    require_number("sigma", sigma, above=1)
    if distance_elasticity is not None:
        require_number("distance_elasticity", distance_elasticity, above=0)
    bootstrap = require_draws(bootstrap)
    remarks = Remarks()
    warn_of_idle_seed(seed, bootstrap, remarks)
    if distance_elasticity is not None and "distance_elasticity" in (start or {}):
        remarks.warn("The start of distance_elasticity was not used, since it is held fixed.")
    tables = read_tables(data, {"covariates": covariates}, reading, remarks, needs_domestic=True)
    links = links_of(tables, sector, remarks)
    links.require_every_flow("melitz")
    trade = cross_section(links, remarks)
    model = MelitzFlows(
        flows=trade.flows / trade.flows.sum(),
        log_tariff=np.log1p(trade.tariffs),
        log_distance=_log_distances(trade, remarks),
        sigma=sigma,
        distance_elasticity=distance_elasticity,
    )
    remarks.drop("flows", np.sum(~model.open), "zero: the link is closed in the model too")
    problem = MelitzProblem(model)
    points = _starts(model, start, whole_number("starts", starts, least=1))
    solutions = _search(problem, points)
    best = min(solutions, key=lambda found: found.loss)
    influence = influence_of(problem, best)
    theta = model.theta(best.point)
    values = parameter_values(model, trade.countries, best.point)
    errors = std_errors(problem, trade.countries, best.point, influence)
    _warn_of_doubts(problem, values, errors, remarks)
    _note_local_minima(model, solutions, remarks)
    draws = run_bootstrap(
        partial(replicate, model, trade.countries, best, influence.inflation),
        bootstrap,
        seed=seed,
        remarks=remarks,
        threads=threads,
        scheduler=scheduler,
    )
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
            "pair_correlation": influence.pair_correlation,
            "error_inflation": influence.inflation,
        },
        convergence={
            "evaluations": best.evaluations,
            "loss_by_start": [found.loss for found in solutions],
            "clearing_error": best.clearing_error,
        },
        settings={
            "sigma": sigma,
            "sector": sector,
            "distance_elasticity": distance_elasticity,
            "start": start,
            "starts": starts,
            "bootstrap": bootstrap,
            "seed": seed,
        },
        remarks=remarks,
        tables={
            "fixed_costs": fixed_cost_table(model, trade, best.point),
            "sellers": sellers_table(model, trade, best.point),
            "productivity": productivity_percentiles(theta),
        },
        credit=trade.links.credit,
        checksums=trade.links.checksums,
    )


def _log_distances(trade: CrossSection, remarks: Remarks) -> Floats:
    """Over the shortest link, where the iceberg cost is 1."""
    links = trade.links
    logs = log_distance(links)
    if (lacking := links.foreign & logs.isna() & (links.table["value"] > 0)).any():
        raise InputError(f"There is no distance for {links.pairs_listed(lacking)}. Add it.")
    distances = trade.square(logs - logs.min())
    if absent := np.array(trade.countries)[np.isnan(np.diag(distances))].tolist():
        remarks.note(f"No internal distance, so no iceberg cost at home, for {listed(absent)}.")
    return np.nan_to_num(distances)


def _starts(model: MelitzFlows, start: Mapping[str, float] | None, count: int) -> list[Floats]:
    given = dict(start or {})
    for name, value in given.items():
        if name not in ("theta", "distance_elasticity"):
            raise unknown_name("start", name, ("theta", "distance_elasticity"))
        lowest = model.sigma - 1 if name == "theta" else 0
        require_number(f"The start of {name}", value, above=lowest)
    etas = [given["theta"] / (model.sigma - 1) - 1] if "theta" in given else _STARTING_ETAS
    points = np.zeros((count, COUNTRIES + 2 * len(model.flows)))
    points[:, SHAPE] = np.resize(np.log(etas), count)
    points[:, SLOPE] = 1.0
    points[:, model.borders] = 1.0
    # Once each η has been tried, the countries' costs are scattered too, alike in every run.
    scattered = points[len(etas) :, COUNTRIES:]
    scattered += np.random.default_rng(0).uniform(-1, 1, scattered.shape)
    if "distance_elasticity" in given:
        points[:, SLOPE] = [given["distance_elasticity"] * model.theta(point) for point in points]
    return list(points)


def _search(problem: MelitzProblem, starts: list[Floats]) -> list[MelitzSolution]:
    if len(problem.observed) <= problem.free.sum():
        raise InputError(
            f"{problem.free.sum()} parameters are not identified by {len(problem.observed)} "
            "positive flows. Add countries."
        )
    solutions = []
    failures = []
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


def _warn_of_doubts(
    problem: MelitzProblem, values: pd.Series, errors: pd.Series, remarks: Remarks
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


def _note_local_minima(
    model: MelitzFlows, solutions: list[MelitzSolution], remarks: Remarks
) -> None:
    losses = [found.loss for found in solutions]
    if max(losses) - min(losses) > 1e-4 * min(losses) + 1e-9:
        thetas = [model.theta(found.point) for found in solutions]
        remarks.warn(
            f"The loss has local minima, from {min(losses):.4g} to {max(losses):.4g}, with theta "
            f"from {min(thetas):.3g} to {max(thetas):.3g}. This is the lowest that was found. "
            "Raise starts to search further."
        )
