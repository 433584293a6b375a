"""The regressors that every gravity equation uses: distance, and the covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links import column_roles
from firmsim.estimation.links.table import Links, column_names
from firmsim.messages import listed

BIN_EDGES = (375, 750, 1500, 3000, 6000)  # miles, as in Eaton and Kortum (2002)
_DISTANCES = ("distance", "distance_bin")
_FARTHEST = 12_500  # miles: half way round the Earth


def gravity_regressors(
    links: Links, distance: str, regressors: str | Sequence[str] | None, remarks: Remarks
) -> pd.DataFrame:
    """Distance, then the named covariates or all of them. NaN where a pair has none."""
    require_choice("distance", distance, ("bins", "log", "none"))
    terms = {}
    if distance == "bins":
        terms = _distance_bins(links, remarks)
    elif distance == "log":
        terms = {"log_distance": log_distance(links)}
    if regressors is None:
        names = _every_covariate(links, distance, remarks)
    else:
        names = _named_covariates(links, column_names("regressors", regressors), distance)
    for name in names:
        if name == "tariff":
            terms["log_tariff"] = _log_tariff(links, remarks)
        elif name in terms:
            raise InputError(
                f"The covariate {name!r} repeats a term that is already in the equation. Leave it "
                "out of regressors."
            )
        else:
            column = links.table[name].astype(float)
            blank_at_home = ~links.foreign & column.isna()
            terms[name] = column.mask(blank_at_home, 0.0)
    if infinite := [name for name in terms if np.isinf(terms[name]).any()]:
        raise InputError(
            f"{listed(infinite)} is infinite for some pairs, as the log of zero is. Leave those "
            "cells empty, or leave the column out by naming the others in regressors."
        )
    return pd.DataFrame(terms, index=links.table.index)


def _every_covariate(links: Links, distance: str, remarks: Remarks) -> list[str]:
    names = []
    text = []
    doubtful = []
    for name in links.offered:
        if name in _DISTANCES:
            continue
        repeats_distance = distance != "none" and column_roles.is_named_as_distance(name)
        if name not in links.covariates:
            text.append(name)
        elif column_roles.is_the_flow(links, name):
            remarks.note(f"The column {name} is the flow itself, so it is not a regressor.")
        elif column_roles.is_identifier(name):
            remarks.note(f"The column {name} is an identifier by its name, so it was not used.")
        elif column_roles.is_named_as_trade(name) or repeats_distance:
            doubtful.append(name)
        else:
            names.append(name)
    if text:
        remarks.warn(f"Columns that are not all numbers were not used: {listed(text)}.")
    if doubtful:
        remarks.warn(
            f"Columns named as further measures of trade or of distance were not used: "
            f"{listed(doubtful)}. To use one, list it with the others in regressors."
        )
    own = [name for name in links.covariates if name not in links.offered]
    if unused := [name for name in own if not column_roles.is_named_as_distance(name)]:
        remarks.note(
            f"Beside a table of covariates, the flows' own columns are used only if regressors "
            f"names them: {listed(unused)}."
        )
    return names


def _named_covariates(links: Links, names: list[str], distance: str) -> list[str]:
    for name in names:
        if name == "tariff":
            continue
        if name == "value" or (name in links.covariates and column_roles.is_the_flow(links, name)):
            raise InputError(
                f"The regressor {name!r} is the flow itself, in this or another form, so it would "
                "explain the flow by the flow. Leave it out of regressors."
            )
        if name in links.offered and name not in links.covariates:
            raise InputError(
                f"The covariate {name!r} is not all numbers. Write it as numbers, with a column of "
                "0 and 1 for each category."
            )
        if name not in links.covariates:
            raise unknown_name("numeric covariate", name, [*links.covariates, "tariff"])
        if name in _DISTANCES and name != _distance_column(links, distance):
            raise InputError(
                f"regressors names {name!r}, which distance = {distance!r} does not use. Leave it "
                'out, and choose its form with distance = "bins" or "log".'
            )
    return [name for name in names if name not in _DISTANCES]


def _distance_column(links: Links, distance: str) -> str | None:
    if distance == "bins" and "distance_bin" in links.covariates:
        return "distance_bin"
    return None if distance == "none" else "distance"


def _log_tariff(links: Links, remarks: Remarks) -> pd.Series:
    abroad = links.table[links.foreign]
    where_zero = abroad.loc[abroad["value"] == 0, "tariff"].dropna()
    where_traded = abroad.loc[abroad["value"] > 0, "tariff"]
    if len(where_zero) and not where_zero.any() and (where_traded > 0).mean() > 0.5:
        remarks.warn(
            "Every zero flow has a tariff of 0, though most other flows have one. If those "
            "tariffs are unknown, the tariff's coefficient is biased: give them in the flows."
        )
    return np.log1p(links.table["tariff"])


def log_distance(links: Links) -> pd.Series:
    """NaN where a country's distance from itself is absent or zero."""
    if "distance" not in links.covariates:
        raise _no_distance(links)
    distance = links.table["distance"]
    if (bad := links.foreign & (distance <= 0)).any():
        raise InputError(f"Distance is not positive for {links.pairs_listed(bad)}. Correct it.")
    return np.log(distance.where(distance > 0))


def _no_distance(links: Links) -> InputError:
    likely = [name for name in links.covariates if column_roles.is_named_as_distance(name)]
    levels = [name for name in likely if name.startswith("dist")]
    if not levels:
        return InputError(
            "There is no distance. Give covariates with exporter, importer and distance, in levels."
        )
    return InputError(
        f'There is no distance. If it is {levels[0]}, set columns = {{ distance = "{levels[0]}" }} '
        'and distance_unit = "km" or "miles".'
    )


def _distance_bins(links: Links, remarks: Remarks) -> dict[str, pd.Series]:
    if "distance_bin" in links.covariates:
        bins = links.table["distance_bin"]
    else:
        measured = log_distance(links).notna()
        if links.doubt_of_distance:
            raise InputError(links.doubt_of_distance)
        miles = links.table["distance"]
        bins = pd.Series(np.digitize(miles, BIN_EDGES) + 1).where(measured)
        if miles.max() > _FARTHEST:
            remarks.warn(
                f"The longest distance is {miles.max():,.0f}, but the bins are in miles. "
                'If these are kilometres, set distance_unit = "km".'
            )
    known = bins.notna() | ~links.foreign
    dummies = {}
    for label in sorted(bins[links.foreign].dropna().unique()):
        in_bin = (bins == label) & links.foreign
        dummies[f"distance_bin_{label:g}"] = in_bin.astype(float).where(known)
    return dummies


def with_covariates(
    links: Links, regressors: pd.DataFrame, remarks: Remarks
) -> tuple[Links, pd.DataFrame]:
    """Leave out the links that lack a regressor."""
    lacking = regressors.isna().any(axis=1).to_numpy()
    if lacking.all():
        raise InputError("No flow has covariates. Check that both tables use the same labels.")
    if (given := lacking & ~links.absent).any():
        remarks.drop("flows", given.sum(), "a covariate is missing")
        remarks.warn(f"Flows that lack a covariate were left out: {links.pairs_listed(given)}.")
    if (absent := lacking & links.absent).any():
        remarks.drop("flows", absent.sum(), "absent from the flows, and a covariate is missing")
        remarks.warn(
            "Pairs absent from the flows would count as zero, but these lack a covariate and were "
            f"left out: {links.pairs_listed(absent)}. Leaving out zeros biases the estimates. Add "
            "their rows with a value of 0, and with their covariates."
        )
    links = links.keep(~lacking)
    links.note_absent(remarks)
    return links, regressors[~lacking].reset_index(drop=True)
