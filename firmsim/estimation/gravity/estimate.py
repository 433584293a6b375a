"""Gravity equations: Eaton and Kortum's, and PPML or OLS with fixed effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from firmsim.arguments import require_choice, require_number, require_share
from firmsim.data.reader.formats.opening import Source
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks, model_if_valid
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.gravity.fixed_effects import fit_panel, require_pyfixest
from firmsim.estimation.gravity.wages import fit_wages
from firmsim.estimation.links.country_tables import CountryData, read_tables
from firmsim.estimation.links.cross_section import cross_section
from firmsim.estimation.links.regression import r_squared
from firmsim.estimation.links.regressors import gravity_regressors, with_covariates
from firmsim.estimation.links.source_effects import CostEquation
from firmsim.estimation.links.table import Links, links_of, names_in
from firmsim.models.base import Model


def estimate_gravity(
    data: CountryData,
    *,
    covariates: Source | None = None,
    estimator: str = "ek",
    regressors: Sequence[str] | None = None,
    distance: str | None = None,
    sector: str | None = None,
    theta: float | None = None,
    effects: str | None = None,
    wages: Source | None = None,
    instruments: Sequence[str] | None = None,
    labour_share: float | None = None,
    fixed_effects: Sequence[str] | None = None,
    cluster: Sequence[str] | None = None,
    domestic: bool | None = None,
    **reading: Any,
) -> Estimate:
    """Regress flows on distance and other covariates.

    The estimator "ek" is Eaton and Kortum's, ln(X_ni / X_nn) = S_i − S_n − θ ln τ_ni, which gives
    source effects and trade costs. "ppml" and "ols" regress flows with fixed effects.

    Parameters
    ----------
    data
        A World, or a table of flows as a path or a DataFrame.
    covariates
        exporter, importer [, year, sector], distance and other columns. By default the World's,
        or else the flows' other columns.
    estimator
        "ek" for one cross-section; "ppml" or "ols", which also take several years and sectors.
    regressors
        The covariates to use beside distance; by default all. "tariff" adds ln(1 + tariff).
    distance
        "bins" (the default of "ek"), "log" (that of the others) or "none". Bins are cut at 375,
        750, 1,500, 3,000 and 6,000 miles, or are those of a `distance_bin` column. Without domestic
        flows the nearest bin is the base. Under "ek", "log" and "none" add a constant,
        `cross_border`.
    sector
        The sector to use.
    theta
        A known θ, which flows alone do not identify. It gives iceberg costs and an `EK` model.
    effects
        For "ek": whose effect is in trade costs, the "exporter" (the default) or the "importer".
    wages
        For "ek", to estimate θ: a table of `country, wage` and further columns, all in levels.
    instruments
        The columns of `wages` that instrument the wage, such as the workforce. The others are
        controls, such as research, but for `year` and identifiers.
    labour_share
        With `wages`: labour's share of costs, by default 1. The rest is traded inputs.
    fixed_effects
        For "ppml" and "ols": groups made of "exporter", "importer", "pair", "year" and "sector", as
        in "exporter-year". A "pair" is both directions, and "exporter-importer" is one. By default
        exporter and importer, each by year and sector.
    cluster
        For "ppml" and "ols": one or two such groups, by default "pair".
    domestic
        For "ppml" and "ols": whether to keep domestic flows, and add `cross_border` unless pair
        effects absorb it. By default they are left out. With them, log distance needs internal
        distances. This is not the reader's option of that name.
    **reading
        How the tables are read: the options of `read_world`, such as `columns`, `year`, `drop`,
        `distance_unit` and `missing`.

    Returns
    -------
    Estimate
        The coefficients, and from "ek" the tables `source_effects` and `trade_costs`. It has a
        model only with `wages` or `theta`.

    Examples
    --------
    Five countries on a line, whose trade falls with the square of distance:

    >>> import pandas as pd
    >>> import firmsim as fs
    >>> mile = {"A": 0, "B": 200, "C": 700, "D": 1500, "E": 2600}
    >>> rows = [(i, n, 50 + abs(mile[i] - mile[n])) for i in mile for n in mile]
    >>> flows = pd.DataFrame(rows, columns=["exporter", "importer", "distance"])
    >>> flows["value"] = 1e9 / flows["distance"] ** 2
    >>> gravity = fs.estimate_gravity(flows, distance="log", distance_unit="miles")
    >>> round(gravity["log_distance"], 3)
    -2.0
    """
    require_choice("estimator", estimator, ("ek", "ppml", "ols"))
    if theta is not None:
        require_number("theta", theta, above=0)
    structural = _given(
        effects=effects, wages=wages, instruments=instruments, labour_share=labour_share
    )
    panel = _given(fixed_effects=fixed_effects, cluster=cluster, domestic=domestic)
    misplaced = list(panel if estimator == "ek" else structural)
    if misplaced:
        raise InputError(
            f"{misplaced[0]} is not an option of the estimator {estimator!r}. Leave it out."
        )
    if not isinstance(domestic, bool | np.bool_ | int | None):
        raise InputError(
            f"domestic is {domestic!r}. Give true to keep domestic flows, or false. To derive them "
            "from output, give a World that read_world made with output."
        )
    remarks = Remarks()
    sides = {"covariates": covariates, "wages": structural.pop("wages", None)}
    needs_domestic = estimator == "ek" or bool(domestic)
    tables = read_tables(data, sides, reading, remarks, needs_domestic=needs_domestic)
    links = links_of(tables, sector, remarks)
    settings = {"estimator": estimator, "regressors": regressors, "sector": sector, "theta": theta}
    if estimator == "ek":
        settings["distance"] = "bins" if distance is None else distance
        return _eaton_kortum(links, settings, remarks, wages=tables.side("wages"), **structural)
    settings["distance"] = "log" if distance is None else distance
    return _panel(links, settings, remarks, **panel)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _eaton_kortum(
    links: Links,
    settings: dict[str, Any],
    remarks: Remarks,
    *,
    effects: str = "exporter",
    wages: pd.DataFrame | None,
    **wage_options: Any,
) -> Estimate:
    if wages is None and wage_options:
        raise InputError(f"{' and '.join(wage_options)} needs wages. Give a table of wages.")
    if wages is not None and settings["theta"] is not None:
        raise InputError("theta is either given or estimated from wages. Leave out one of the two.")
    links.count_missing(remarks)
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
    theta = settings["theta"]
    if wages is not None:
        labour_share = wage_options.get("labour_share", 1.0)
        instruments = wage_options.get("instruments", ())
        competitiveness = _competitiveness(equation, countries, labour_share)
        by_wages = fit_wages(competitiveness, wages, instruments, remarks)
        terms = pd.concat([by_wages.terms, terms])
        fit |= by_wages.fit
        theta = float(terms["estimate"].iloc[0])
    gives_icebergs = theta is not None and theta > 0  # wages can give a θ of the wrong sign
    costs = equation.trade_costs(theta if gives_icebergs else None, remarks)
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
        checksums=links.checksums,
    )


def _competitiveness(
    equation: CostEquation, countries: pd.DataFrame, labour_share: float
) -> pd.Series:
    """Source effects net of the price of intermediates, which the home share reveals.

    With labour's share β, S_i + (1−β)/β ln π_ii = (1/β) ln T_i − θ ln w_i, up to a constant.
    """
    require_share("labour_share", labour_share)
    source_effects = countries.set_index("country")["source_effect"]
    if labour_share == 1:
        return source_effects
    log_home_share = -logsumexp(equation.log_ratios, axis=1)  # NaN where an import is missing
    return source_effects + (1 - labour_share) / labour_share * log_home_share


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
    links = links.without_missing(remarks)
    if domestic and links.foreign.all():
        raise InputError("domestic is set, but there are no domestic flows. Add them.")
    if fixed_effects is None:
        fixed_effects = ["-".join([side, *links.slices]) for side in ("exporter", "importer")]
    absorbed = names_in("fixed_effects", fixed_effects)
    terms = _panel_regressors(links, settings, absorbed, remarks, domestic=domestic)
    clusters = names_in("cluster", cluster)
    links, terms = with_covariates(links, terms, remarks)
    found = fit_panel(
        links,
        terms,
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


def _panel_regressors(
    links: Links,
    settings: dict[str, Any],
    effects: Sequence[str],
    remarks: Remarks,
    *,
    domestic: bool,
) -> pd.DataFrame:
    """Trade costs are measured against domestic sales, or without them against the nearest bin."""
    terms = gravity_regressors(links, settings["distance"], settings["regressors"], remarks)
    in_bins = settings["distance"] == "bins"
    if not domestic:
        return terms.iloc[:, 1:] if in_bins else terms
    border = pd.Series(links.foreign, dtype=float)
    is_absorbed = any(border.groupby(links.groups(name)).nunique().max() == 1 for name in effects)
    if not (in_bins or is_absorbed or "cross_border" in terms):
        terms.insert(0, "cross_border", border.to_numpy())
    if terms[~links.foreign].isna().any(axis=1).all():
        raise InputError(
            "domestic is set, but no country has a distance from itself, so no domestic flow "
            'could be used. Give internal distances, or set distance = "bins".'
        )
    return terms


def _model(theta: float | None, remarks: Remarks) -> Model | None:
    if theta is None:
        remarks.note("Distance does not identify theta, so there is no model. Give theta for one.")
        return None
    return model_if_valid({"kind": "ek", "theta": theta}, remarks)
