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
    tools = np.column_stack([exogenous, logs[instruments or ["wage"]]])
    slopes, covariance = _two_stage(competitiveness[logs.index].to_numpy(), design, tools)
    fit: dict[str, float] = {"wage_countries": len(logs)}
    if instruments:
        fit["first_stage_f"] = _first_stage_f(design[:, -1], tools, len(instruments), remarks)
    else:
        remarks.warn(
            "The wage has no instrument, so theta is biased down. Name one in instruments."
        )
    terms = pd.DataFrame(
        {"estimate": [*slopes[:-1], -slopes[-1]], "std_error": np.sqrt(np.diag(covariance))},
        index=["constant", *(f"source_log_{name}" for name in controls), "theta"],
    )
    return WageFit(terms.iloc[:0:-1], fit)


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


def _two_stage(outcome: Floats, design: Floats, tools: Floats) -> tuple[Floats, Floats]:
    """Coefficients, and their covariance, robust to heteroskedasticity (HC1)."""
    rows, columns = design.shape
    if rows > tools.shape[1] and independent_columns(sparse.csr_array(tools)).all():
        predicted = tools @ np.linalg.lstsq(tools, design)[0]
        if independent_columns(sparse.csr_array(predicted)).all():
            weights = inverse(predicted.T @ predicted) @ predicted.T
            slopes = weights @ outcome
            influence = weights * (outcome - design @ slopes)
            return slopes, influence @ influence.T * rows / (rows - columns)
    raise InputError(
        f"theta is not identified by the wages of {rows} countries. Check their labels, and that "
        "the wage, each instrument and each control vary on their own."
    )


def _first_stage_f(wage: Floats, tools: Floats, count: int, remarks: Remarks) -> float:
    slopes, covariance = _two_stage(wage, tools, tools)
    slopes, covariance = slopes[-count:], covariance[-count:, -count:]
    statistic = float(slopes @ np.linalg.solve(covariance, slopes) / count)
    if statistic < _WEAK:
        remarks.warn(
            f"The instrument is weak (first-stage F is {statistic:.1f}), so neither theta nor its "
            "standard error is reliable."
        )
    return statistic
