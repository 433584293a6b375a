"""Gravity equations: Eaton and Kortum's, and PPML or OLS with fixed effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from firmsim.errors import InputError
from firmsim.estimation.cross_section import cross_section
from firmsim.estimation.fixed_effects import fit_panel, require_pyfixest
from firmsim.estimation.links import (
    Links,
    gravity_regressors,
    names_in,
    read_links,
    with_covariates,
)
from firmsim.estimation.regression import r_squared
from firmsim.estimation.remarks import Remarks, model_if_valid
from firmsim.estimation.result import Estimate, make_estimate
from firmsim.estimation.source_effects import CostEquation
from firmsim.estimation.wages import fit_wages
from firmsim.models.base import Model, require_choice, require_number


def estimate_gravity(
    data: Any,
    *,
    covariates: Any = None,
    estimator: str = "ek",
    regressors: Sequence[str] | None = None,
    distance: str | None = None,
    sector: str | None = None,
    theta: float | None = None,
    effects: str | None = None,
    wages: Any = None,
    instruments: Sequence[str] | None = None,
    labour_share: float | None = None,
    fixed_effects: Sequence[str] | None = None,
    cluster: Sequence[str] | None = None,
    domestic: bool | None = None,
) -> Estimate:
    """Regress flows on distance and other covariates. `data` is a World or a table of flows.

    `estimator="ek"` regresses flows over home flows, for source effects and trade costs. It takes
    `effects` ("exporter" or "importer"), and `wages`, `instruments` and `labour_share` for θ.
    "ppml" and "ols" take a panel, with `fixed_effects`, `cluster` and `domestic`.
    Flows alone do not identify θ, so there is a model only with `wages` or a known `theta`.
    """
    require_choice("estimator", estimator, ("ek", "ppml", "ols"))
    if theta is not None:
        require_number("theta", theta, above=0)
    structural = _given(effects=effects, wages=wages, instruments=instruments)
    structural |= _given(labour_share=labour_share)
    panel = _given(fixed_effects=fixed_effects, cluster=cluster, domestic=domestic)
    for name in panel if estimator == "ek" else structural:
        raise InputError(f"{name} is not an option of the estimator {estimator!r}. Leave it out.")
    remarks = Remarks()
    links = read_links(data, covariates, sector=sector, remarks=remarks)
    settings = {"estimator": estimator, "regressors": regressors, "sector": sector, "theta": theta}
    if estimator == "ek":
        return _eaton_kortum(
            links, settings | {"distance": distance or "bins"}, remarks, **structural
        )
    return _panel(links, settings | {"distance": distance or "log"}, remarks, **panel)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _eaton_kortum(
    links: Links,
    settings: dict[str, Any],
    remarks: Remarks,
    *,
    effects: str = "exporter",
    wages: Any = None,
    **wage_options: Any,
) -> Estimate:
    if wages is None and wage_options:
        raise InputError(f"{' and '.join(wage_options)} needs wages. Give a table of wages.")
    if wages is not None and settings["theta"] is not None:
        raise InputError("theta is either given or estimated from wages. Leave out one of the two.")
    equation = CostEquation(
        cross_section(links, remarks),
        distance=settings["distance"],
        effects=effects,
        regressors=settings["regressors"],
        remarks=remarks,
    )
    if lacking := np.sum(equation.lacking & np.isfinite(equation.log_ratios)):
        remarks.drop("flows", lacking, "a covariate is missing")
        remarks.warn(f"Flows that lack a covariate were left out: {equation.lacking_listed()}.")
    terms, countries = equation.results()
    fit = {
        "observations": int(equation.used.sum()),
        "r_squared": r_squared(equation.log_ratios[equation.used], equation.residuals),
    }
    theta, checksums = settings["theta"], dict(links.checksums)
    if wages is not None:
        adjusted = _competitiveness(equation, countries, wage_options.get("labour_share", 1.0))
        by_wages = fit_wages(adjusted, wages, wage_options.get("instruments", ()), remarks)
        terms, fit = pd.concat([by_wages.terms, terms]), fit | by_wages.fit
        theta, checksums = float(terms["estimate"].iloc[0]), checksums | by_wages.checksums
    costs = equation.trade_costs(theta if theta is not None and theta > 0 else None, remarks)
    return make_estimate(
        "gravity",
        terms["estimate"].to_dict(),
        std_errors=terms["std_error"].to_dict(),
        model=_model(theta, remarks),
        fit=fit,
        settings=settings | {"effects": effects, **wage_options},
        remarks=remarks,
        tables={"source_effects": countries, "trade_costs": costs},
        credit=links.credit,
        checksums=checksums,
    )


def _competitiveness(equation: CostEquation, countries: pd.DataFrame, share: float) -> pd.Series:
    """Source effects net of the price of intermediates, which the home share reveals."""
    require_number("labour_share", share, above=0)
    if share > 1:
        raise InputError(f"labour_share is {share:g}. Give a share of at most 1.")
    log_home_share = -logsumexp(equation.log_ratios, axis=1)
    return countries.set_index("country")["source_effect"] + (1 - share) / share * log_home_share


def _panel(
    links: Links,
    settings: dict[str, Any],
    remarks: Remarks,
    *,
    fixed_effects: Sequence[str] | None = None,
    cluster: Sequence[str] = ("pair",),
    domestic: bool = False,
) -> Estimate:
    require_pyfixest()
    if not domestic:
        remarks.drop("flows", np.sum(~links.foreign), "domestic")
        links = links.keep(links.foreign)
    elif links.foreign.all():
        raise InputError("domestic is set, but there are no domestic flows. Add them.")
    if fixed_effects is None:
        fixed_effects = ["-".join([side, *links.slices]) for side in ("exporter", "importer")]
    terms = gravity_regressors(links, settings["distance"], settings["regressors"], remarks)
    if settings["distance"] == "bins" and not domestic:
        terms = terms.iloc[:, 1:]  # the nearest bin is the base
    elif settings["distance"] != "bins" and domestic and "cross_border" not in terms:
        terms.insert(0, "cross_border", links.foreign.astype(float))
    absorbed, clusters = names_in("fixed_effects", fixed_effects), names_in("cluster", cluster)
    found = fit_panel(
        *with_covariates(links, terms, remarks),
        poisson=settings["estimator"] == "ppml",
        effects=absorbed,
        clusters=clusters,
        remarks=remarks,
    )
    return make_estimate(
        "gravity",
        found.terms["estimate"].to_dict(),
        std_errors=found.terms["std_error"].to_dict(),
        model=_model(settings["theta"], remarks),
        fit=found.fit,
        settings=settings | {"fixed_effects": absorbed, "cluster": clusters, "domestic": domestic},
        remarks=remarks,
        credit=links.credit,
        checksums=links.checksums,
    )


def _model(theta: float | None, remarks: Remarks) -> Model | None:
    if theta is None:
        remarks.note("Distance does not identify theta, so there is no model. Give theta for one.")
        return None
    return model_if_valid({"kind": "ek", "theta": theta}, remarks)
