"""Simonovska and Waugh's (2010) trade elasticity: price gaps, corrected by simulation."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, require_number, whole_number
from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.bootstrap import require_draws, run_bootstrap, stream
from firmsim.estimation.core.remarks import Remarks, model_if_valid
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.core.smm import WEIGHTINGS, Weighting, moment_table, weighting_root
from firmsim.estimation.links.country_tables import CountryData, read_tables
from firmsim.estimation.links.cross_section import cross_section
from firmsim.estimation.links.source_effects import CostEquation, Geography
from firmsim.estimation.links.table import links_of
from firmsim.estimation.price_gaps.matching import (
    MOMENTS,
    GapMethod,
    SurveyBootstrap,
    line_covariance,
)
from firmsim.estimation.price_gaps.prices import prices_of, survey_of
from firmsim.estimation.price_gaps.statistics import uncorrected
from firmsim.estimation.price_gaps.survey import Survey, expected_uncorrected
from firmsim.firms.kinds import ABILITIES, kinds_with
from firmsim.models.base import Model
from firmsim.models.keys import build_model

_BIAS_SIZES = (10, 20, 50, 100, 200, 500, 1000, 5000)
# Each use of the seed has its own stream, so that no option moves another's draws.
_FIT_STREAM = 0
_WEIGHTING_STREAM = 1
_BIAS_STREAM = 2
_INFLATION_STREAM = 3


def estimate_price_gaps(
    data: CountryData,
    *,
    prices: Source | None = None,
    covariates: Source | None = None,
    sector: str | None = None,
    kind: str = "ek",
    sigma: float | None = None,
    order: int = 1,
    moments: str = "mean_gap",
    weighting: Weighting = "optimal",
    measurement_error: float = 0.0,
    varieties: int = 1,
    distance: str = "bins",
    effects: str = "exporter",
    regressors: Sequence[str] | None = None,
    simulations: int = 100,
    start: Mapping[str, float] | None = None,
    bootstrap: int = 100,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Estimate:
    """The θ at which a survey of as many prices in the model shows the gaps of the data.

    A pair's gap is the largest of its log price ratios, less their mean. It stands for
    ln(τ_ni P_i / P_n) in ln(π_ni / π_ii) = −θ ln(τ_ni P_i / P_n), but falls short of it in a
    finite survey, so the uncorrected estimators overstate θ (Simonovska and Waugh 2010).

    Parameters
    ----------
    data
        A World, or a table of flows as a path or a DataFrame.
    prices
        country, good, price. By default the World's.
    covariates
        exporter, importer [, year, sector], distance and other columns. By default the World's,
        or else the flows' other columns.
    sector
        The sector to use.
    kind, sigma
        The model that sets prices, "ek", "bejk" or "melitz", and its σ. Under "melitz" the goods
        are those sold in every market, with access costs in proportion to market size. The last two
        need `sigma`, though it moves only BEJK's θ.
    order
        1 for the largest gap, or 2 for the next.
    moments
        "mean_gap", or "regression" for the paper's two: the intercept and slope of shares on gaps.
    weighting
        For two moments: "optimal" (their inverse covariance), "diagonal" (inverse variances) or
        "identity". Their covariance comes from resampling residuals, as in the paper.
    measurement_error, varieties
        Each price is the geometric mean of `varieties` prices, each measured with a log error
        whose standard deviation is `measurement_error`.
    distance, effects, regressors
        Those of the gravity equation, as in `estimate_gravity`.
    simulations
        Surveys at each trial of θ.
    start
        Where the search starts. By default {"theta": 5}.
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
        θ and its uncorrected estimators, with the tables `moment_fit`, `loss`, `bias` and
        `trade_costs`.

    Examples
    --------
    Eight countries on a line, and 50 goods with Fréchet productivity of shape θ = 4:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import firmsim as fs
    >>> names = np.array(list("ABCDEFGH"))
    >>> n, i = np.indices((8, 8))
    >>> miles = 100.0 + 300 * abs(n - i)
    >>> iceberg = (miles / 100) ** 0.3
    >>> flows = pd.DataFrame({"exporter": names[i.ravel()], "importer": names[n.ravel()]})
    >>> flows = flows.assign(value=iceberg.ravel() ** -4, distance=miles.ravel())
    >>> cost = np.random.default_rng(1).exponential(size=(50, 1, 8)) ** (1 / 4)
    >>> lowest = pd.DataFrame((cost * iceberg).min(axis=2), columns=names)
    >>> prices = lowest.reset_index(names="good")
    >>> prices = prices.melt("good", var_name="country", value_name="price")
    >>> estimate = fs.estimate_price_gaps(
    ...     flows, prices=prices, distance="log", distance_unit="miles", bootstrap=0
    ... )
    >>> round(estimate["theta"], 1), round(estimate["theta_moments_first"], 1)  # and uncorrected
    (4.2, 4.3)
    """
    if order not in (1, 2):
        raise InputError(f"order is {order!r}. Give 1 for the largest gap, or 2 for the next.")
    require_choice("moments", moments, list(MOMENTS))
    require_choice("weighting", weighting, WEIGHTINGS)
    require_number("measurement_error", measurement_error, at_least=0)
    varieties = whole_number("varieties", varieties, least=1)
    simulations = whole_number("simulations", simulations, least=1)
    if "distribution" in reading:
        raise InputError(
            "estimate_price_gaps takes no distribution: its theta is the shape of the Fréchet or "
            "the Pareto, and its surveys are simulated under them. Leave distribution out."
        )
    template = _template(kind, sigma)
    bootstrap = require_draws(bootstrap)
    remarks = Remarks()
    if moments == "mean_gap" and weighting != "optimal":
        remarks.warn('weighting was not used: there is one moment, unless moments = "regression".')
    sides = {"covariates": covariates, "prices": prices}
    tables = read_tables(data, sides, reading, remarks, needs_domestic=True)
    links = links_of(tables, sector, remarks)
    links.require_every_flow("price_gaps")
    equation = CostEquation(
        cross_section(links, remarks),
        distance=distance,
        effects=effects,
        regressors=regressors,
        remarks=remarks,
    )
    survey, log_prices = survey_of(equation, prices_of(tables), template, remarks)
    survey = dataclasses.replace(survey, measurement_error=measurement_error, varieties=varieties)
    # The data are one panel, where a simulation has many.
    shares = survey.shares(equation.log_ratios)[None]
    gaps = survey.gaps(log_prices[None])
    matched_gaps = gaps[int(order) - 1, 0]
    _require_gaps(matched_gaps, moments)

    root = np.ones(1)
    if moments == "regression":
        covariance = line_covariance(shares[0], matched_gaps, stream(seed, _WEIGHTING_STREAM))
        root = weighting_root(weighting, covariance)
    method = GapMethod(
        equation=equation,
        survey=survey,
        order=int(order),
        moments=moments,
        simulations=simulations,
        root=root,
    )
    problem = method.problem(equation.log_ratios, gaps, stream(seed, _FIT_STREAM))
    fit = problem.fit(start)
    theta = fit.values["theta"]
    measures = {"loss": fit.loss, "pairs": int(survey.pairs.sum()), "goods": len(log_prices)}

    draws = pd.DataFrame()
    if bootstrap:
        replicate = SurveyBootstrap.at(method, theta, log_prices, stream(seed, _INFLATION_STREAM))
        measures["error_inflation"] = replicate.inflation[method.order - 1]
        draws = run_bootstrap(
            replicate, bootstrap, seed=seed, remarks=remarks, threads=threads, scheduler=scheduler
        )
    std_errors = draws.std()
    moment_errors = std_errors.reindex(MOMENTS[moments]).to_numpy(float)
    if np.any(np.abs(fit.moments - problem.data) > 3 * moment_errors):
        remarks.warn(
            "No theta matches both moments: one is over 3 standard errors from the data's."
        )

    labels = pd.DataFrame({"moment": MOMENTS[moments]})
    geography = equation.geography(equation.log_ratios)
    return make_estimate(
        "price_gaps",
        {"theta": theta} | uncorrected(shares, gaps),
        std_errors=std_errors.to_dict(),
        bootstrap=draws.filter(["theta"]),
        model=model_if_valid(template.to_dict() | {"theta": theta}, remarks),
        fit=measures,
        convergence=fit.convergence,
        settings={
            "distance": distance,
            "effects": effects,
            "regressors": equation.names,
            "kind": kind,
            "sigma": sigma,
            "sector": sector,
            "order": order,
            "moments": moments,
            "weighting": weighting,
            "measurement_error": measurement_error,
            "varieties": varieties,
            "simulations": simulations,
            "start": start,
            "bootstrap": bootstrap,
            "seed": seed,
        },
        remarks=remarks,
        tables={
            "moment_fit": moment_table(labels, problem.data, fit.moments, moment_errors),
            "loss": problem.loss_profile(fit),
            "bias": _bias(survey, geography, theta, stream(seed, _BIAS_STREAM)),
            "trade_costs": equation.trade_costs(theta, remarks),
        },
        credit=links.credit,
        checksums=links.checksums,
    )


def _template(kind: str, sigma: float | None) -> Model:
    """The model with a stand-in for θ, built first so that a bad σ fails early."""
    require_choice("kind", kind, kinds_with("price_survey"))
    surveyed = ABILITIES[kind].price_survey
    assert surveyed is not None
    keys = {} if sigma is None else {"sigma": sigma}
    return build_model({"kind": kind, "theta": 1e6, **surveyed.assumed_keys, **keys})


def _require_gaps(gaps: Floats, moments: str) -> None:
    if not gaps.mean() > 1e-9 or (moments == "regression" and not gaps.std() > 1e-9):
        raise InputError(
            "theta is not identified: the gaps are zero or all alike. Give prices whose ratios "
            "between countries differ from good to good."
        )


def _bias(
    survey: Survey, geography: Geography, theta: float, rng: np.random.Generator
) -> pd.DataFrame:
    """What the uncorrected estimators give on average, at this θ, by the number of prices."""
    rows = []
    for goods in sorted({*_BIAS_SIZES, len(survey.priced)}):
        panels = min(max(10_000 // goods, 1), 200)  # a larger survey varies less
        means = expected_uncorrected(survey, geography, theta, rng, goods=goods, panels=panels)
        rows.append({"prices": goods} | means)
    return pd.DataFrame(rows)
