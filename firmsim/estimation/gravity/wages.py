"""Eaton and Kortum's wage regression: source effects fall with the wage at the rate θ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links.column_roles import is_identifier
from firmsim.estimation.links.regression import independent_columns, inverse
from firmsim.estimation.links.table import column_names
from firmsim.messages import listed

_WEAK = 10.0  # the usual rule of thumb for the first stage's F


@dataclass(frozen=True)
class WageFit:
    terms: pd.DataFrame  # estimate and std_error, by parameter
    fit: dict[str, float]


def fit_wages(
    competitiveness: pd.Series, wages: pd.DataFrame, instruments: Sequence[str], remarks: Remarks
) -> WageFit:
    """Two-stage least squares in logs. Columns that are not instruments are controls."""
    instruments = column_names("instruments", instruments)
    if unused := [name for name in wages if is_identifier(name) and name not in instruments]:
        remarks.note(f"Identifiers in the wages, by their names, were not used: {listed(unused)}.")
    if unknown := list(competitiveness.index[competitiveness.isna()]):
        reason = f"not in the wage regression, since an import is missing ({listed(unknown)})"
        remarks.drop("countries", len(unknown), reason)
    logs = _logs(wages.drop(columns=unused), competitiveness.dropna().index, remarks)
    others = [name for name in logs if name != "wage"]
    for name in instruments:
        if name not in others:
            raise unknown_name("instrument", name, others or ["a further column of the wages"])
    controls = [name for name in others if name not in instruments]
    exogenous = np.column_stack([np.ones(len(logs)), logs[controls]])
    design = np.column_stack([exogenous, logs["wage"]])
    instrument_set = np.column_stack([exogenous, logs[instruments or ["wage"]]])
    slopes, covariance = _two_stage_least_squares(
        competitiveness[logs.index].to_numpy(), design, instrument_set
    )
    fit: dict[str, float] = {"wage_countries": len(logs)}
    if instruments:
        fit["first_stage_f"] = _first_stage_f(
            design[:, -1], instrument_set, len(instruments), remarks
        )
    else:
        remarks.warn(
            "The wage has no instrument, so theta is biased down. Name one in instruments."
        )
    terms = pd.DataFrame(
        {"estimate": [*slopes[:-1], -slopes[-1]], "std_error": np.sqrt(np.diag(covariance))},
        index=["constant", *(f"source_log_{name}" for name in controls), "theta"],
    )
    theta_first = terms.drop(index="constant").iloc[::-1]
    return WageFit(theta_first, fit)


def _logs(table: pd.DataFrame, countries: pd.Index, remarks: Remarks) -> pd.DataFrame:
    numbers = table.set_index("country").select_dtypes("number")
    if others := [name for name in table if name not in ("country", *numbers)]:
        remarks.warn(f"Columns of the wages that are not numbers were not used: {listed(others)}.")
    numbers = numbers.reindex(countries)
    if bad := list(numbers.columns[(numbers <= 0).any()]):
        raise InputError(f"The wages' {listed(bad)} must be positive. Give levels, not logs.")
    known = numbers.dropna()
    if absent := [country for country in countries if country not in known.index]:
        remarks.drop("countries", len(absent), f"not in the wage regression ({listed(absent)})")
    return np.log(known)


def _two_stage_least_squares(
    outcome: Floats, design: Floats, instrument_set: Floats
) -> tuple[Floats, Floats]:
    """Coefficients, and their covariance, robust to heteroskedasticity (HC1)."""
    rows, columns = design.shape
    if rows <= instrument_set.shape[1] or not _has_full_rank(instrument_set):
        raise _not_identified(rows)
    first_stage = np.linalg.lstsq(instrument_set, design)[0]
    predicted = instrument_set @ first_stage
    if not _has_full_rank(predicted):
        raise _not_identified(rows)
    weights = inverse(predicted.T @ predicted) @ predicted.T
    slopes = weights @ outcome
    residuals = outcome - design @ slopes
    influence = weights * residuals
    covariance = influence @ influence.T * rows / (rows - columns)
    return slopes, covariance


def _has_full_rank(columns: Floats) -> bool:
    return bool(independent_columns(sparse.csr_array(columns)).all())


def _not_identified(countries: int) -> InputError:
    return InputError(
        f"theta is not identified by the wages of {countries} countries. Check their labels, and "
        "that the wage, each instrument and each control vary on their own."
    )


def _first_stage_f(wage: Floats, instrument_set: Floats, count: int, remarks: Remarks) -> float:
    """The robust F statistic of the last `count` instruments, which are the excluded ones."""
    slopes, covariance = _two_stage_least_squares(wage, instrument_set, instrument_set)
    slopes = slopes[-count:]
    covariance = covariance[-count:, -count:]
    statistic = float(slopes @ np.linalg.solve(covariance, slopes) / count)
    if statistic < _WEAK:
        remarks.warn(
            f"The instrument is weak (first-stage F is {statistic:.1f}), so neither theta nor its "
            "standard error is reliable."
        )
    return statistic
