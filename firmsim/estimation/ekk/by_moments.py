"""`fit = "moments"`: from firms or a table to an estimate, with its bootstrap and test of fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.ekk import integrals
from firmsim.estimation.ekk.bins import fit_to_bins
from firmsim.estimation.ekk.cells import MIN_COUNT, SETS
from firmsim.estimation.ekk.fit import Fit, confirmed, first_fit, on_simulated_firms
from firmsim.estimation.ekk.identification import is_identified, require_identified
from firmsim.estimation.ekk.model import ModelMoments, model_at
from firmsim.estimation.ekk.noise.bootstrap import RedrawnSample, bootstrap_fit, require_room
from firmsim.estimation.ekk.noise.misfit import moment_test
from firmsim.estimation.ekk.reading import DataMoments, read_targets
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.search import LEAST_LAMBDA
from firmsim.estimation.ekk.table import MomentTable, tabulate
from firmsim.estimation.ekk.thresholds.anchors import Anchors
from firmsim.models.ekk import EKK
from firmsim.moments.thresholds import Threshold
from firmsim.sellers import Sellers

_TOO_MANY_TO_MISS = 10  # expected firms. None is seen once in 22,000 data sets


@dataclass(frozen=True, kw_only=True)
class MomentOptions:
    """As `estimate_ekk` describes them."""

    home: str | None
    sector: str | None
    threshold: Threshold | None
    moments: str | Sequence[str] | None
    percentiles: Sequence[float] | None
    min_count: int | None
    space: Space
    start: Mapping[str, float]
    starts: int
    weighting: str
    fitted_scales: bool
    bins: bool
    sigma: float | None
    draws: int | None
    bootstrap: int
    seed: int
    threads: int | None
    scheduler: Any


def estimate_by_moments(
    firms: Source | None,
    table: Source | MomentTable | None,
    sellers: Source | Sellers | None,
    options: MomentOptions,
    settings: Mapping[str, Any],
) -> Estimate:
    remarks = Remarks()
    data, sample = _read(firms, table, sellers, options, remarks)
    model = _model_moments(data, options, remarks)
    if options.bootstrap and sample is None:
        require_room(model.sellers)

    fit = first_fit(
        model,
        options.space,
        start=options.start,
        starts=options.starts,
        weighting=options.weighting,
        fitted_scales=options.fitted_scales,
    )
    if options.draws:
        fit = on_simulated_firms(
            fit, draws=options.draws, seed=options.seed, threads=options.threads
        )
    fit = confirmed(fit)

    cells = model.cells
    tested = _tested(fit, data, options, remarks)
    if options.bins and cells.is_percentile.any():
        fit = fit_to_bins(fit, options.weighting)
    elif options.bins:
        remarks.warn("bins has no effect, since no percentile is matched.")
    measures = {
        "loss": fit.loss(fit.gap),
        "moments": len(cells.kind),
        "markets": len(model.sellers),
    }
    measures |= tested
    if sample is not None:
        _warn_if_only_home_sellers(sample, model_at(fit.values), remarks)
    redrawn = pd.DataFrame()
    if options.bootstrap:
        redrawn, measures["noise_loss"] = bootstrap_fit(
            RedrawnSample(fit, sample, options.draws),
            options.bootstrap,
            seed=options.seed,
            remarks=remarks,
            threads=options.threads,
            scheduler=options.scheduler,
        )
    elif not options.space.fixed.keys() & {"theta_tilde", "lambda"}:
        remarks.note(
            "theta_tilde and lambda trade off, and even 230,000 firms can leave them vague. Run "
            "the bootstrap before you rely on them."
        )
    resolved = {
        "home": cells.at.country,
        "moments": [SETS[kind] for kind in np.unique(cells.kind)],
        "min_count": cells.min_count,
        "sales_over": "mean" if data.over_means else "threshold",
    }
    return make_estimate(
        "ekk",
        fit.values,
        model=_fitted_model(fit, options.sigma, remarks),
        bootstrap=redrawn,
        fit=measures,
        convergence=fit.convergence,
        settings={**settings, **resolved},
        remarks=remarks,
        tables={"moment_fit": fit.moment_fit()},
        credit=data.credit,
        checksums=data.checksums,
    )


def _read(
    firms: Source | None,
    table: Source | MomentTable | None,
    sellers: Source | Sellers | None,
    options: MomentOptions,
    remarks: Remarks,
) -> tuple[DataMoments, FirmSample | None]:
    sample = None
    if firms is not None:
        table, sample = tabulate(
            firms,
            home=options.home,
            sector=options.sector,
            min_count=MIN_COUNT if options.min_count is None else options.min_count,
            percentiles=options.percentiles,
            threshold=options.threshold,
            remarks=remarks,
            over_means=not options.fitted_scales,
            top_shares="top_share" in (options.moments or ()),
        )
        # The table already has only the sector, the percentiles and the sales that are wanted.
        options = replace(options, sector=None, percentiles=None, threshold=None)
    assert table is not None
    data = read_targets(
        table,
        sellers,
        home=options.home,
        sector=options.sector,
        moments=options.moments,
        percentiles=options.percentiles,
        min_count=options.min_count,
        threshold=options.threshold,
        top_shares=True,
        remarks=remarks,
    )
    return data, sample


def _model_moments(data: DataMoments, options: MomentOptions, remarks: Remarks) -> ModelMoments:
    fitted_scales = options.fitted_scales
    if not (fitted_scales or data.over_means):
        raise InputError(
            'scale = "mean" needs percentiles over the mean, and this table has them over the '
            'threshold. Use scale = "fitted".'
        )
    model = ModelMoments(cells=data.cells, data=data.values, sellers=data.cells.at.sellers)
    top_shares = model.cells.is_top_share
    if options.moments is None and top_shares.any() and not top_shares.all():
        # A few giants make a top share, so it is noisy and leans on the model's far tail.
        others = model.only(~top_shares)
        if is_identified(others.cells, options.space, fitted_scales=fitted_scales):
            remarks.drop("cells", top_shares.sum(), "top_share is not needed, nor named in moments")
            model = others
    cells = model.cells
    require_identified(cells, options.space, fitted_scales=fitted_scales, has_means=data.over_means)
    if data.thresholds.any():
        model = replace(model, anchors=Anchors.of(cells, model.data, data.thresholds))
    sample_means = not fitted_scales and bool(cells.is_percentile.any())
    if data.whole_firms and (sample_means or cells.is_top_share.any()):
        model = replace(model, tails=model.tails_of_samples(means=sample_means))
    return model


def _tested(
    fit: Fit, data: DataMoments, options: MomentOptions, remarks: Remarks
) -> dict[str, float]:
    if not data.whole_firms:
        remarks.note(
            "The numbers of sellers are not whole, so these are not counts of firms, their noise "
            "is not known, and the fit is not tested."
        )
        return {}
    if options.draws:  # the test is of the model, and not of its simulation
        fit = replace(fit, model=replace(fit.model, noise=0.0))
    test = moment_test(fit)
    advice = (
        "The standard errors measure noise, not that: compare the estimates under other moments "
        "and weights."
    )
    if options.weighting == "optimal":
        advice += ' weighting = "diagonal" is safer where the model fits badly.'
    if fit.model.anchors is None:
        advice += " If small sales are not recorded, give threshold."
    test.warn_if_rejected(remarks, advice)
    return test.measures()


def _warn_if_only_home_sellers(sample: FirmSample, model: EKK, remarks: Remarks) -> None:
    """The moments take a market's sellers to be all of them, with home sales or without."""
    at = sample.at
    if not (sample.home_sales > 0).all():
        return
    no_strings = np.zeros(0, np.int64)
    exporters, _ = integrals.entry(model, np.delete(at.sellers, at.home), -1, no_strings)
    also_at_home, _ = integrals.entry(model, at.sellers, at.home, no_strings)
    expected = (exporters - also_at_home).item()
    if expected > _TOO_MANY_TO_MISS:
        remarks.warn(
            f"Every firm sells at home, where the fitted model has about {expected:,.0f} that only "
            "export. If such firms were left out of the data, sigma_eta and rho are biased. Put "
            'them back, or use fit = "likelihood", which allows for that.'
        )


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
