"""Akgul's (2015, chapter 3) σ for a given Pareto shape, from who trades and how much."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import ConvergenceError, unknown_name
from firmsim.estimation.core.bootstrap import require_draws, run_bootstrap, warn_of_idle_seed
from firmsim.estimation.core.remarks import Remarks, model_if_valid
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.links.country_tables import CountryData, read_tables
from firmsim.estimation.links.regressors import gravity_regressors, with_covariates
from firmsim.estimation.links.table import column_names, links_of, names_in
from firmsim.estimation.two_stage.selection import SUFFIXES, SelectionSystem, Stages

_BIAS = (
    "sigma is from Akgul's two stages, which are biased on data from a Melitz model: sigma comes "
    "out too high, by many standard errors, and welfare gains that rest on it can be several times "
    "too small. Use it to replicate her estimates, and for policy take sigma from another source."
)
_SCALE = (
    "A probit fixes its coefficients only up to scale. power_law and sigma assume that its error "
    "has a variance of 1 (Akgul's footnote 12), which the data cannot test, and their standard "
    "errors leave that doubt out."
)


def estimate_two_stage(
    data: CountryData,
    *,
    theta: float,
    covariates: Source | None = None,
    sector: str | None = None,
    regressors: Sequence[str] | None = None,
    excluded: Sequence[str] | None = None,
    fixed_effects: Sequence[str] | None = None,
    bootstrap: int = 0,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Estimate:
    """The power-law exponent θ/(σ−1), and σ at the Pareto shape `theta`.

    The exponent is the ratio of two distance coefficients: in a probit of whether a pair trades,
    and in gravity corrected for selection and heterogeneity. This replicates Akgul (2015).
    It is biased on data from a Melitz model, so it always warns, and so does its model.

    Parameters
    ----------
    data
        A World, or a table of flows as a path or a DataFrame.
    theta
        The Pareto shape, taken as given.
    covariates
        exporter, importer [, year, sector], distance and other columns. By default the World's,
        or else the flows' other columns.
    sector
        The sector to use; by default all.
    regressors
        The covariates to use beside distance; by default all.
    excluded
        Those that enter only the probit: by default language, if there is such a covariate.
    fixed_effects
        Groups such as "exporter-year", as for `estimate_gravity`. By default exporter, importer,
        year and sector.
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
        `sigma` and `power_law`, also with each correction alone and with none; every regression's
        coefficients; and the probit's marginal effects. It has a model only if θ > σ−1.

    Examples
    --------
    Thirty countries, where distance enters the probit as −1.5 and gravity as −1:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import firmsim as fs
    >>> rng = np.random.default_rng(1)
    >>> pairs = [(f"C{i}", f"C{n}") for i in range(30) for n in range(30) if i != n]
    >>> flows = pd.DataFrame(pairs, columns=["exporter", "importer"])
    >>> far, luck, noise = rng.standard_normal((3, len(flows)))
    >>> language = rng.integers(2, size=len(flows))
    >>> trades = -1.5 * far + language + luck > 0
    >>> value = np.where(trades, np.exp(-far + 0.1 * noise), 0)
    >>> flows = flows.assign(value=value, distance=500 * np.exp(far), language=language)
    >>> estimate = fs.estimate_two_stage(flows, theta=4.5, distance_unit="miles")
    >>> round(estimate["power_law"], 1), round(estimate["sigma"], 1)
    (1.5, 3.9)
    """
    require_number("theta", theta, above=0)
    bootstrap = require_draws(bootstrap)
    remarks = Remarks()
    warn_of_idle_seed(seed, bootstrap, remarks)
    tables = read_tables(data, {"covariates": covariates}, reading, remarks, needs_domestic=False)
    links = links_of(tables, sector, remarks)
    remarks.drop("flows", np.sum(~links.foreign), "domestic")
    links = links.keep(links.foreign).without_missing(remarks)
    terms = gravity_regressors(links, "log", regressors, remarks)
    excluded = _excluded(excluded, list(terms.columns[1:]), remarks)
    default = ["exporter", "importer", *links.slices]
    effects = default if fixed_effects is None else names_in("fixed_effects", fixed_effects)
    links, terms = with_covariates(links, terms, remarks)
    system = SelectionSystem(links, terms, effects=effects, excluded=excluded, remarks=remarks)
    stages = system.estimate()
    values, errors = _structural(stages, theta)
    _require_distance_effects(values, errors)
    draws = run_bootstrap(
        partial(_replicate, system, stages.probit.coefficients, theta),
        bootstrap,
        seed=seed,
        remarks=remarks,
        threads=threads,
        scheduler=scheduler,
    )
    remarks.warn(_BIAS)
    remarks.note(_SCALE)
    model = None
    if values["power_law"] > 1:
        model = model_if_valid(
            {"kind": "melitz", "theta": theta, "sigma": values["sigma"]}, remarks
        )
    else:
        remarks.warn(
            f"The power-law exponent is {values['power_law']:.3f}, which breaks theta > sigma − 1 "
            "whatever theta is. Total sales would be infinite, so no model is returned."
        )
    return make_estimate(
        "two_stage",
        {"theta": theta, **values},
        std_errors=errors.to_dict(),
        bootstrap=draws,
        model=None if model is None else replace(model, _notes=(_BIAS,)),
        fit=stages.fit,
        convergence={"iterations": stages.probit.iterations},
        settings={
            "theta": theta,
            "sector": sector,
            "regressors": list(terms),
            "excluded": excluded,
            "fixed_effects": effects,
            "bootstrap": bootstrap,
            "seed": seed,
        },
        remarks=remarks,
        credit=links.credit,
        checksums=links.checksums,
    )


def implied_parameters(coefficients: pd.Series, theta: float) -> pd.Series:
    """Distance enters the probit as −δθ and gravity as −δ(σ−1)."""
    values: dict[str, float] = {}
    for stage, suffix in SUFFIXES.items():
        power_law = coefficients["probit_log_distance"] / coefficients[f"{stage}_log_distance"]
        values[f"sigma{suffix}"] = 1 + theta / power_law
        values[f"power_law{suffix}"] = power_law
    return pd.Series(values)


def _excluded(given: Sequence[str] | None, known: list[str], remarks: Remarks) -> list[str]:
    if given is None:
        names = [name for name in known if name == "language"]
    else:
        names = column_names("excluded", given)
    names = ["log_tariff" if name == "tariff" else name for name in names]
    for name in names:
        if name not in known:
            raise unknown_name("excluded regressor", name, known or ["a covariate beside distance"])
    if not names:
        remarks.warn(
            "Nothing is excluded from the second stage, so only the normal distribution "
            "identifies the corrections. Name a covariate of fixed costs in `excluded`."
        )
    return names


def _structural(stages: Stages, theta: float) -> tuple[pd.Series, pd.Series]:
    """Every estimate and its error, with the ratios' by the delta method."""
    implied = implied_parameters(stages.values, theta)
    relative = stages.influence / stages.values  # each pair's influence on the log of a coefficient
    influence = {}
    for stage, suffix in SUFFIXES.items():
        # On ln(power_law), and but for its sign on ln(σ − 1).
        move = relative["probit_log_distance"] - relative[f"{stage}_log_distance"]
        influence[f"sigma{suffix}"] = move * (implied[f"sigma{suffix}"] - 1)
        influence[f"power_law{suffix}"] = move * implied[f"power_law{suffix}"]
    variances = (stages.influence.assign(**influence) ** 2).sum()
    return pd.concat([implied, stages.values]), variances**0.5


def _require_distance_effects(values: pd.Series, errors: pd.Series) -> None:
    """A ratio of two coefficients means nothing unless both are clearly negative."""
    for name in ("probit_log_distance", "corrected_log_distance"):
        if values[name] + 2 * errors[name] >= 0:
            raise ConvergenceError(
                f"sigma is not identified: {name} is {values[name]:.3g} with a standard error of "
                f"{errors[name]:.2g}, so distance does not clearly deter trade. Check the "
                "distances, or add data."
            )


def _replicate(
    system: SelectionSystem, start: Floats, theta: float, rng: np.random.Generator
) -> dict[str, float]:
    """Random weights on pairs: unlike resampling, they never make a new perfect prediction."""
    pair_weights = rng.standard_exponential(system.pairs.max() + 1)
    values, _ = _structural(system.estimate(pair_weights, start), theta)
    return dict(values)
