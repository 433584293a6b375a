"""Eaton, Kortum and Kramarz's (2011) five parameters, by the method of moments."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, whole_number
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.bootstrap import require_draws
from firmsim.estimation.core.parameters import Space, by_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.core.smm import WEIGHTINGS, Weighting
from firmsim.estimation.ekk.bootstrap import RedrawnSample, bootstrap_fit, require_room
from firmsim.estimation.ekk.cells import MIN_COUNT, SETS
from firmsim.estimation.ekk.fit import Fit, confirmed, first_fit, on_simulated_firms
from firmsim.estimation.ekk.identification import require_identified
from firmsim.estimation.ekk.model import (
    PARAMETERS,
    WIDEST_SHOCK,
    ModelMoments,
    computable,
    model_at,
)
from firmsim.estimation.ekk.reading import read_targets
from firmsim.estimation.ekk.search import LEAST_LAMBDA
from firmsim.estimation.ekk.table import MomentTable, tabulate
from firmsim.models.ekk import EKK
from firmsim.runtime.tasks import thread_count
from firmsim.sellers import Sellers


def estimate_ekk(
    firms: Source | None = None,
    *,
    home: str | None = None,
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

    Parameters
    ----------
    firms
        A path or a DataFrame of `firm, importer, sales`, with no weights.
    home
        The label of the firms' home market.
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
        "export_intensity_percentile" and "mean_markets". By default all that the data have.
    percentiles
        With `firms`, as for `ekk_moment_table`. With a `table`, those to keep.
    min_count
        Cells that rest on fewer firms are left out. By default 10, or the table's own.
    fixed
        Parameters to hold, with their values, as in `{"lambda": 0.91}`.
    start
        Values by parameter, at which the search begins.
    starts
        The number of searches, from `start` and from points around it.
    weighting
        W: "optimal" inverts the moments' covariance under the model, "diagonal" only their
        variances, and "identity" weighs every proportional gap alike.
    scale
        "fitted" fits the level of each market's sales; "mean" trusts its sample mean.
    sigma
        σ for the returned model, by default 2.98. The moments do not depend on it.
    draws
        The number of simulated firms. By default infinitely many, by quadrature.
    bootstrap
        The number of new samples behind the standard errors; 0 skips them.
    seed
        For the simulated firms and the bootstrap.
    threads
        How many cores to use; by default all. It changes no result.
    scheduler
        A dask address, a `Client` or "local", for the bootstrap. It changes no result.

    Returns
    -------
    Estimate
        `theta_tilde`, `lambda`, `sigma_alpha`, `sigma_eta` and `rho`, an `EKK` model, and every
        cell in `moment_fit`.

    Examples
    --------
    Under a strict hierarchy of markets, every seller in DE would sell in BE too. The 50 that do
    not show the size of the entry shock:

    >>> import firmsim as fs, pandas as pd
    >>> markets = {"importer": ["FR", "BE", "DE"], "firms": [1000, 300, 150]}
    >>> strings = {"group": ["BE", "DE", "BE-DE"], "value": [190, 50, 95]}
    >>> estimate = fs.estimate_ekk(
    ...     table=pd.DataFrame({"moment": "string", **strings}),
    ...     sellers=pd.DataFrame({"exporter": "FR", **markets}),
    ...     fixed={"theta_tilde": 2.46, "lambda": 0.91, "sigma_alpha": 1.69, "rho": -0.65},
    ...     bootstrap=0,
    ... )
    >>> round(estimate["sigma_eta"], 2)
    0.37
    """
    require_choice("weighting", weighting, WEIGHTINGS)
    require_choice("scale", scale, ("fitted", "mean"))
    if draws is not None:
        draws = whole_number("draws", draws, least=FEWEST_DRAWS)
    seed = whole_number("seed", seed, least=0)
    bootstrap = require_draws(bootstrap)
    space = Space(PARAMETERS, by_name("fixed", fixed))
    start = by_name("start", start)
    _require_usable(space.values(space.point(start)), sigma, threads)
    _require_one_source(firms, table, sellers)

    remarks = Remarks()
    sample = None
    if firms is not None:
        table, sample = tabulate(
            firms,
            home=home,
            sector=sector,
            min_count=MIN_COUNT if min_count is None else min_count,
            percentiles=percentiles,
            remarks=remarks,
        )
    assert table is not None
    # A table that was just made from the firms has only the sector and the percentiles wanted.
    data = read_targets(
        table,
        sellers,
        home=home,
        sector=sector if sample is None else None,
        moments=moments,
        percentiles=percentiles if sample is None else None,
        min_count=min_count,
        remarks=remarks,
    )
    cells = data.cells
    fitted_scales = scale == "fitted"
    require_identified(cells, space, fitted_scales=fitted_scales)
    if bootstrap and sample is None:
        require_room(cells.at.sellers)

    model = ModelMoments(cells=cells, data=data.values, sellers=cells.at.sellers)
    fit = first_fit(
        model, space, start=start, starts=starts, weighting=weighting, fitted_scales=fitted_scales
    )
    if draws:
        fit = on_simulated_firms(fit, draws=draws, seed=seed, threads=threads)
    fit = confirmed(fit)

    measures = {
        "loss": fit.loss(fit.gap),
        "moments": len(cells.kind),
        "markets": len(model.sellers),
    }
    redrawn = pd.DataFrame()
    if bootstrap:
        redrawn, measures["noise_loss"] = bootstrap_fit(
            RedrawnSample(fit, sample, draws),
            bootstrap,
            seed=seed,
            remarks=remarks,
            threads=threads,
            scheduler=scheduler,
        )
    elif not space.fixed.keys() & {"theta_tilde", "lambda"}:
        remarks.note(
            "theta_tilde and lambda trade off, and even 230,000 firms can leave them vague. Run "
            "the bootstrap before you rely on them."
        )
    return make_estimate(
        "ekk",
        fit.values,
        model=_fitted_model(fit, sigma, remarks),
        bootstrap=redrawn,
        fit=measures,
        convergence=fit.convergence,
        settings={
            "home": cells.at.country,
            "sector": sector,
            "percentiles": percentiles,
            "moments": [SETS[kind] for kind in np.unique(cells.kind)],
            "min_count": cells.min_count,
            "fixed": space.fixed,
            "start": start,
            "starts": starts,
            "weighting": weighting,
            "scale": scale,
            "sigma": sigma,
            "draws": draws,
            "bootstrap": bootstrap,
            "seed": seed,
        },
        remarks=remarks,
        tables={"moment_fit": fit.moment_fit()},
        credit=data.credit,
        checksums=data.checksums,
    )


def _require_usable(first: Mapping[str, float], sigma: float | None, threads: int | None) -> None:
    """A bad value should fail now, and not after the fit."""
    thread_count(threads)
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


def _fitted_model(fit: Fit, sigma: float | None, remarks: Remarks) -> EKK:
    model = model_at(fit.values, sigma)
    if sigma is None:
        remarks.note(f"The moments do not depend on sigma. The model takes it as {model.sigma:g}.")
    if "lambda" not in fit.space.fixed and model.lambda_ <= LEAST_LAMBDA:
        remarks.warn(
            f"The best fit has lambda at zero, the edge of its range, shown as {LEAST_LAMBDA:g}. "
            "Larger values may fit almost as well: hold it fixed at others, and compare the loss."
        )
    return model
