"""Eaton, Kortum and Kramarz's (2011) five parameters, by the method of moments."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice, whole_number
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.bootstrap import require_draws
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS, by_name
from firmsim.estimation.core.smm import WEIGHTINGS, Weighting
from firmsim.estimation.ekk.bootstrap import Replicate, bootstrap_fit, require_room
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
from firmsim.runtime.parallel import thread_count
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
    """theta_tilde, lambda, sigma_alpha, sigma_eta and rho, from firms or from their moments.

    Args:
        firms: A table of firm, importer, sales, in which `home` labels the home market.
        table: In place of `firms`: what `ekk_moment_table` returned or saved, or any table of
            moment, market, group, value. `sellers` gives its markets' numbers of firms.
        moments: The sets of moments to match. By default all that the data have.
        sector, percentiles, min_count: As for `ekk_moment_table`. They also filter a table.
        fixed, start: Values by parameter. `starts` searches begin at and around `start`.
        weighting: "optimal", "diagonal" or "identity".
        scale: "fitted" fits the level of each market's sales; "mean" trusts its sample mean.
        sigma: For the returned model. The moments do not depend on it.
        draws: The number of simulated firms. By default infinitely many, by quadrature.
        bootstrap: The number of new samples behind the standard errors; 0 skips them.
    """
    require_choice("weighting", weighting, WEIGHTINGS)
    require_choice("scale", scale, ("fitted", "mean"))
    draws = None if draws is None else whole_number("draws", draws, least=FEWEST_DRAWS)
    seed, bootstrap = whole_number("seed", seed, least=0), require_draws(bootstrap)
    space, start = Space(PARAMETERS, by_name("fixed", fixed)), by_name("start", start)
    _require_usable(space.values(space.point(start)), sigma, threads)
    _require_one_source(firms, table, sellers)

    remarks, sample = Remarks(), None
    if firms is not None:
        count = MIN_COUNT if min_count is None else min_count
        table, sample = tabulate(firms, home, sector, count, percentiles, remarks)
    data = read_targets(
        table, sellers, home=home, sector=sector if sample is None else None, moments=moments,
        percentiles=percentiles if sample is None else None, min_count=min_count, remarks=remarks,
    )  # fmt: skip
    cells, fitted_scales = data.cells, scale == "fitted"
    require_identified(cells, space, fitted_scales=fitted_scales)
    if bootstrap and sample is None:
        require_room(cells.at.sellers)

    model = ModelMoments(cells=cells, data=data.values, sellers=cells.at.sellers)
    fit = first_fit(
        model, space, start=start, starts=starts, weighting=weighting, fitted_scales=fitted_scales
    )
    fit = confirmed(on_simulated_firms(fit, draws, seed, threads) if draws else fit)
    measures = {
        "loss": fit.loss(fit.gap),
        "moments": len(cells.kind),
        "markets": len(model.sellers),
    }
    redrawn = pd.DataFrame()
    if bootstrap:
        redrawn, measures["noise_loss"] = bootstrap_fit(
            Replicate(fit, sample, draws), bootstrap, remarks, seed=seed, threads=threads,
            scheduler=scheduler,
        )  # fmt: skip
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
            "home": cells.at.country, "sector": sector, "percentiles": percentiles,
            "moments": [SETS[kind] for kind in np.unique(cells.kind)], "min_count": cells.min_count,
            "fixed": space.fixed, "start": start, "starts": starts, "weighting": weighting,
            "scale": scale, "sigma": sigma, "draws": draws, "bootstrap": bootstrap, "seed": seed,
        },
        remarks=remarks,
        tables={"moment_fit": fit.moment_fit()},
        credit=data.credit,
        checksums=data.checksums,
    )  # fmt: skip


def _require_usable(first: Mapping[str, float], sigma: float | None, threads: int | None) -> None:
    """A bad value should fail now, and not after the fit."""
    thread_count(threads)
    if first["theta_tilde"] > 1 and not computable(first):
        raise InputError(
            f"sigma_alpha and theta_tilde × sigma_eta must each be at most {WIDEST_SHOCK:g}. "
            "Give a smaller start or fixed value."
        )
    model_at(first, sigma)


def _require_one_source(firms: Any, table: Any, sellers: Any) -> None:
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
