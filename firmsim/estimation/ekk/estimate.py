"""Eaton, Kortum and Kramarz's (2011) five parameters, by moments or by maximum likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from firmsim.arguments import require_choice, require_number, require_type, whole_number
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.bootstrap import require_draws
from firmsim.estimation.core.parameters import Space, by_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.core.smm import WEIGHTINGS, Weighting
from firmsim.estimation.ekk.by_moments import MomentOptions, estimate_by_moments
from firmsim.estimation.ekk.cells import MIN_COUNT
from firmsim.estimation.ekk.likelihood.estimate import LikelihoodOptions, estimate_by_likelihood
from firmsim.estimation.ekk.likelihood.parameters import LOGNORMAL_PARAMETERS
from firmsim.estimation.ekk.model import PARAMETERS, WIDEST_SHOCK, computable, model_at
from firmsim.estimation.ekk.table import MomentTable
from firmsim.estimation.ekk.tabulation import read_sample
from firmsim.moments.thresholds import Threshold, checked_threshold
from firmsim.runtime.tasks import thread_count
from firmsim.sellers import Sellers


def estimate_ekk(
    firms: Source | None = None,
    *,
    home: str | None = None,
    fit: Literal["moments", "likelihood"] = "moments",
    threshold: Threshold | None = None,
    distribution: Literal["pareto", "lognormal"] = "pareto",
    table: Source | MomentTable | None = None,
    sellers: Source | Sellers | None = None,
    sector: str | None = None,
    moments: str | Sequence[str] | None = None,
    percentiles: Sequence[float] | None = None,
    min_count: int | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 3,
    weighting: Weighting = "optimal",
    scale: Literal["fitted", "mean"] = "fitted",
    bins: bool = False,
    sigma: float | None = None,
    draws: int | None = None,
    bootstrap: int = 100,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> Estimate:
    """Estimate EKK's five parameters from firms' sales by market, or from their moments.

    The method of moments is Eaton, Kortum and Kramarz's (2011). With g the model's moments less
    the data's, in proportion, θ̃, λ, σ_α, σ_η and ρ minimise g'Wg. The moments count exporters
    by the markets that they serve, and give percentiles of sales, home sales and export intensity.

    The likelihood is more precise than they are, and needs no home sales: use it wherever the
    firms themselves are at hand. A firm's likelihood is an integral over its productivity, of the
    density of each recorded sale times the chance of no record in every other market. If every
    firm sells at home, those that only export are taken to be left out, and it allows for that.

    Parameters
    ----------
    firms
        A path or a DataFrame of `firm, importer, sales`, with no weights.
    home
        The label of the firms' home market. It need not be among the markets.
    fit
        "moments", or "likelihood", which needs `firms`.
    threshold
        The least sales that are recorded: a number for every foreign market, or a mapping by
        market, which may name the home too.
    distribution
        That of productivity. "lognormal" needs the likelihood, and has `sd_tilde`, which is σ−1
        times the standard deviation of log productivity, and `potential_firms` in place of θ̃.
    table
        In place of `firms`: what `ekk_moment_table` returned or saved, or any table of
        `moment, market, group, value`.
    sellers
        With a `table` that lacks them, each market's number of firms: what `read_sellers` takes
        or returns.
    sector
        The sector, if the firms or the table have several.
    moments
        The sets to match, of "string", "sales_percentile", "home_sales_percentile",
        "export_intensity_percentile", "mean_markets" and "top_share". By default all that the
        data have, but "top_share" only if the others do not identify the parameters.
    percentiles
        With `firms`, as for `ekk_moment_table`. With a `table`, those to keep.
    min_count
        Markets and cells that rest on fewer firms are left out. By default 10, or the table's.
    fixed
        Parameters to hold, with their values, as in `{"lambda": 0.91}`.
    start
        Values by parameter, at which the search begins. The lognormal's begins from the Pareto's
        fit, so these are always the Pareto's parameters.
    starts
        The number of searches, from `start` and from points around it.
    weighting
        W: "optimal" inverts the moments' covariance under the model, "diagonal" only their
        variances, and "identity" weighs every proportional gap alike. "diagonal" is safer where the
        model fits badly.
    scale
        "fitted" fits the level of each market's sales; "mean" takes it from the sample mean.
    bins
        Whether to match the share of firms in each bin between the data's percentiles, as the
        authors do, in place of the percentiles themselves.
    sigma
        σ for the returned model, by default 2.98. Neither fit depends on it.
    draws
        The number of simulated firms. By default infinitely many, by quadrature.
    bootstrap
        The number of new samples behind the moments' standard errors; 0 skips them. The
        likelihood's errors need none, and its draws come from its robust covariance.
    seed
        For the simulated firms and the bootstrap.
    threads
        How many cores to use; by default all. It changes no result.
    scheduler
        A dask address, a `Client` or "local", for the moments' bootstrap. It changes no result.

    Returns
    -------
    Estimate
        `theta_tilde`, `lambda`, `sigma_alpha`, `sigma_eta` and `rho`, an `EKK` model, every
        cell in `moment_fit`, and a test of fit in `fit`. The likelihood adds 95% profile
        intervals, `lower` and `upper`, and the tables `sellers` and `distributions`.

    Examples
    --------
    Under a strict hierarchy of markets, every seller in DE would sell in BE too. The 50 that do
    not show the size of the entry shock:

    >>> import firmsim as fs, pandas as pd
    >>> markets = {"importer": ["FR", "BE", "DE"], "firms": [5000, 300, 150]}
    >>> strings = {"group": ["BE", "DE", "BE-DE"], "value": [198, 50, 100]}
    >>> estimate = fs.estimate_ekk(
    ...     table=pd.DataFrame({"moment": "string", **strings}),
    ...     sellers=pd.DataFrame({"exporter": "FR", **markets}),
    ...     fixed={"theta_tilde": 2.46, "lambda": 0.91, "sigma_alpha": 1.69, "rho": -0.65},
    ...     bootstrap=0,
    ... )
    >>> round(estimate["sigma_eta"], 2)
    0.4
    """
    require_choice("fit", fit, ("moments", "likelihood"))
    require_choice("distribution", distribution, ("pareto", "lognormal"))
    require_choice("weighting", weighting, WEIGHTINGS)
    require_choice("scale", scale, ("fitted", "mean"))
    require_type("bins", bins, bool, "true or false")
    if draws is not None:
        draws = whole_number("draws", draws, least=FEWEST_DRAWS)
    if sigma is not None:
        require_number("sigma", sigma, above=1)
    seed = whole_number("seed", seed, least=0)
    bootstrap = require_draws(bootstrap)
    threshold = checked_threshold(threshold)
    thread_count(threads)
    _require_one_source(firms, table, sellers)
    if distribution != "pareto" and fit == "moments":
        raise InputError('The moments are those of the Pareto. Set fit = "likelihood".')
    parameters = PARAMETERS if distribution == "pareto" else LOGNORMAL_PARAMETERS
    space = Space(parameters, by_name("fixed", fixed))
    start = by_name("start", start)
    settings = {
        "fit": fit,
        "sector": sector,
        "threshold": threshold,
        "fixed": space.fixed,
        "start": start,
        "starts": starts,
        "sigma": sigma,
        "bootstrap": bootstrap,
        "seed": seed,
    }
    of_moments = {
        "moments": moments,
        "percentiles": percentiles,
        "weighting": weighting,
        "scale": scale,
        "bins": bins,
        "draws": draws,
    }

    if fit == "likelihood":
        if firms is None:
            raise InputError(
                'The likelihood needs the firms themselves. Give firms, or set fit = "moments".'
            )
        remarks = Remarks()
        _warn_of_idle_options(of_moments, remarks)
        min_count = whole_number(
            "min_count", MIN_COUNT if min_count is None else min_count, least=1
        )
        likelihood_options = LikelihoodOptions(
            distribution=distribution,
            space=space,
            start=start,
            starts=whole_number("starts", starts, least=1),
            sigma=sigma,
            bootstrap=bootstrap,
            seed=seed,
            threads=threads,
        )
        read = read_sample(
            firms,
            home=home,
            sector=sector,
            threshold=threshold,
            min_count=min_count,
            remarks=remarks,
            given_home_sales=True,
        )
        settings |= {"distribution": distribution, "min_count": min_count}
        return estimate_by_likelihood(read, likelihood_options, settings, remarks)

    _require_usable(space.values(space.point(start)), sigma)
    moment_options = MomentOptions(
        home=home,
        sector=sector,
        threshold=threshold,
        moments=moments,
        percentiles=percentiles,
        min_count=min_count,
        space=space,
        start=start,
        starts=starts,
        weighting=weighting,
        fitted_scales=scale == "fitted",
        bins=bins,
        sigma=sigma,
        draws=draws,
        bootstrap=bootstrap,
        seed=seed,
        threads=threads,
        scheduler=scheduler,
    )
    return estimate_by_moments(firms, table, sellers, moment_options, settings | of_moments)


def _warn_of_idle_options(of_moments: Mapping[str, Any], remarks: Remarks) -> None:
    defaults = {"weighting": "optimal", "scale": "fitted", "bins": False}
    given = {name: value for name, value in of_moments.items() if value is not None}
    idle = [
        name for name, value in given.items() if name not in defaults or value != defaults[name]
    ]
    if idle:
        remarks.warn(f'The likelihood does not use {", ".join(idle)}: only fit = "moments" does.')


def _require_usable(first: Mapping[str, float], sigma: float | None) -> None:
    """A bad value should fail now, and not after the fit."""
    if first["theta_tilde"] > 1 and not computable(first):
        raise InputError(
            f"sigma_alpha and theta_tilde × sigma_eta must each be at most {WIDEST_SHOCK:g}. "
            "Give a smaller start or fixed value."
        )
    model_at(first, sigma)


def _require_one_source(firms: object, table: object, sellers: object) -> None:
    if (firms is None) == (table is None):
        raise InputError("Give either firms, with home, or a table of their moments.")
    if firms is not None and sellers is not None:
        raise InputError("Each market's sellers are counted from the firms. Leave sellers out.")
