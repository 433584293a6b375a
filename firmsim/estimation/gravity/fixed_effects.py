"""PPML and OLS with fixed effects and clustered errors, by pyfixest."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsmr

from firmsim.arrays import Floats
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links.regression import r_squared, report_unidentified
from firmsim.estimation.links.table import Links
from firmsim.messages import listed

_ITERATIONS = 200
_LEAST_OF_ONE_WAY = 0.5  # a two-way error below this share of a one-way one has failed
_FEW_CLUSTERS = 20
_LEAST_VARIATION = 1e-7  # the part of a regressor's length that must be its own
_ALL_ABSORBED = (
    "No regressor is identified: the fixed effects absorb them all. Add one that varies within "
    "the effects, or use fewer effects."
)
_ATTEMPTS_AT_NAMES = 100_000  # ample for the 5,040 orders of seven effects


@dataclass(frozen=True)
class PanelFit:
    terms: pd.DataFrame  # estimate and std_error, by regressor
    fit: dict[str, float]


def require_pyfixest() -> Any:
    # Loading its estimators switches on every library's log, unless the log has a handler already.
    placeholder = logging.NullHandler()
    logging.root.addHandler(placeholder)
    try:
        import pyfixest
        from pyfixest import feols, fepois  # noqa: F401
    except ImportError as error:
        raise InputError(
            "PPML and OLS need pyfixest. Install it with: pip install 'firmsim[gravity]'. "
            'The estimator "ek" works without it.'
        ) from error
    finally:
        logging.root.removeHandler(placeholder)
    return pyfixest


def fit_panel(
    links: Links,
    terms: pd.DataFrame,
    *,
    poisson: bool,
    effects: Sequence[str],
    clusters: Sequence[str],
    remarks: Remarks,
) -> PanelFit:
    if terms.columns.empty or not effects or len(clusters) not in (1, 2):
        raise InputError("Give at least one regressor, one fixed effect, and one or two clusters.")
    # Our own column names keep users' text out of the formula, and scaling keeps units out of
    # pyfixest's tolerances.
    scale = terms.abs().max().replace(0.0, 1.0)
    frame = (terms / scale).set_axis([f"x{j}" for j in range(len(scale))], axis=1)
    names = dict(zip(frame.columns, terms.columns, strict=True))
    effect_codes = [links.groups(name) for name in effects]
    absorbed = dict(zip(_names_in_order(len(effects)), effect_codes, strict=True))
    clustered = {f"c{j}": links.groups(name) for j, name in enumerate(clusters)}
    flows = links.table["value"]
    frame = frame.assign(y=flows / flows.mean(), **absorbed, **clustered)
    frame = _informative(frame, list(absorbed), poisson, remarks)
    if frame[list(clustered)].nunique().min() < 2:
        raise InputError("There are fewer than two clusters. Add data, or cluster by pair.")
    identified = _identified(frame[list(names)], frame[list(absorbed)])
    if not identified:
        raise InputError(_ALL_ABSORBED)
    formula = f"y ~ {' + '.join(identified)} | {' + '.join(absorbed)}"
    model = _run(formula, frame, {"CRV1": "+".join(clustered)}, poisson)
    with np.errstate(invalid="ignore"):  # a negative variance is dealt with below
        table = pd.DataFrame({"estimate": model.coef(), "std_error": model.se()})
    table = table.rename(index=names)
    residuals = model.resid()
    if separated := len(frame) - len(residuals):
        remarks.drop("flows", separated, "zero, and separated by the regressors")
        remarks.warn(
            f"Separation: the regressors predict {separated:,} zero flows perfectly, so those "
            "were left out."
        )
    report_unidentified([name for name in terms if name not in table.index], remarks)
    # pyfixest does not say which rows it kept, but their fits and residuals add up to them.
    outcome = model.predict(type="response") + residuals if poisson else frame["y"].to_numpy()
    fit = {"observations": len(residuals), "r_squared": r_squared(outcome, residuals)}
    if len(clustered) == 2:
        # A perfect fit's errors are rounding, which is no cause for alarm.
        say = remarks.note if fit["r_squared"] > 1 - 1e-9 else remarks.warn
        one_way = _larger_one_way(model, list(clustered)).rename(index=names)
        if (failed := ~(table["std_error"] >= _LEAST_OF_ONE_WAY * one_way)).any():
            table["std_error"] = table["std_error"].mask(failed, one_way)
            say(
                f"The two-way clustered variance of {listed(table.index[failed])} is negative or "
                "implausibly small, as it can be with few clusters. The standard error given is "
                "the larger of the two one-way ones."
            )
    _explain_empty_errors(table, remarks)
    _note_few_clusters(frame[list(clustered)].nunique().min(), remarks)
    return PanelFit(table.div(scale[table.index], axis=0), fit)


def _identified(regressors: pd.DataFrame, effects: pd.DataFrame) -> list[str]:
    """The regressors that vary beyond the effects and the regressors before them.

    pyfixest tests this too, but it can take the error of its own sweeps for variation, and then
    gives a coefficient to a border dummy beside pair effects.
    """
    rows = np.arange(len(effects))
    blocks = []
    for name in effects:
        group = pd.factorize(effects[name])[0]
        unit_length = np.bincount(group)[group] ** -0.5
        blocks.append(sparse.csr_array((unit_length, (rows, group))))
    dummies = sparse.hstack(blocks, format="csr")
    directions: dict[str, Floats] = {}
    for name in regressors:
        column = regressors[name].to_numpy(float)
        explained = lsmr(dummies, column, atol=1e-13, btol=1e-13, conlim=0, maxiter=10_000)[0]
        own = column - dummies @ explained
        for direction in directions.values():
            own -= direction * (direction @ own)
        length = np.linalg.norm(own)
        if length > _LEAST_VARIATION * np.linalg.norm(column):
            directions[name] = own / length
    return list(directions)


def _larger_one_way(model: Any, clusters: list[str]) -> pd.Series:
    """A two-way variance is the sum of these two less a third, so nothing keeps it above zero."""
    errors = []
    for name in clusters:
        with np.errstate(divide="ignore", invalid="ignore"):  # in the t ratios of a perfect fit
            model.vcov({"CRV1": name})
            errors.append(model.se())
    return pd.concat(errors, axis=1).max(axis=1)


def _explain_empty_errors(table: pd.DataFrame, remarks: Remarks) -> None:
    if (lacking := ~np.isfinite(table["std_error"])).any():
        table.loc[lacking, "std_error"] = np.nan
        remarks.warn(
            f"There is no standard error for {listed(table.index[lacking])}: the effects and "
            "regressors leave no degrees of freedom. Add flows, or use fewer effects."
        )


def _note_few_clusters(clusters: int, remarks: Remarks) -> None:
    if clusters < _FEW_CLUSTERS:
        remarks.note(
            f"With only {clusters} clusters the standard errors are noisy, and tend to be too "
            "small. Add countries, or cluster by smaller groups."
        )


def _names_in_order(count: int) -> list[str]:
    """Names for the fixed effects that keep their order in a set.

    pyfixest puts them in one, whose order differs from one process to the next. The order in
    which effects are swept out moves the seventh digit of a standard error.
    """
    for attempt in range(_ATTEMPTS_AT_NAMES):
        names = [f"f{j}_{attempt}" for j in range(count)]
        if list(set(names)) == names:
            break
    return names


def _informative(
    frame: pd.DataFrame, absorbed: list[str], poisson: bool, remarks: Remarks
) -> pd.DataFrame:
    """Leave out, and count, the rows that say nothing about the coefficients."""
    if not poisson:
        remarks.drop("flows", np.sum(~(frame["y"] > 0)), "zero, which has no logarithm")
        frame = frame[frame["y"] > 0].assign(y=lambda positive: np.log(positive["y"]))
    separated = 0
    alone = 0
    while len(frame):  # leaving rows out can leave others alone in their group
        groups = [frame.groupby(name)["y"] for name in absorbed]
        zero = np.zeros(len(frame), bool)
        if poisson:  # the effect of a group that never trades is minus infinity
            zero = np.any([~(group.transform("max") > 0) for group in groups], axis=0)
        single = np.any([group.transform("size") == 1 for group in groups], axis=0) & ~zero
        if not (zero | single).any():
            remarks.drop("flows", separated, "zero, and separated by a fixed effect")
            remarks.drop("flows", alone, "alone in a fixed effect")
            return frame.reset_index(drop=True)
        frame = frame[~(zero | single)]
        separated += int(zero.sum())
        alone += int(single.sum())
    raise InputError("Nothing is identified: the fixed effects fit every flow. Use fewer of them.")


def _run(formula: str, frame: pd.DataFrame, errors: dict[str, str], poisson: bool) -> Any:
    pyfixest = require_pyfixest()
    if poisson:
        estimator = partial(
            pyfixest.fepois, separation_check=["ir"], iwls_maxiter=_ITERATIONS, iwls_tol=1e-10
        )
    else:
        estimator = pyfixest.feols
    # pyfixest warns of what it drops. The caller reports that, in the user's own names.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = estimator(formula, frame, vcov=errors, fixef_rm="none")
        except (ValueError, pyfixest.errors.NonConvergenceError) as error:
            reason = " ".join(str(error).split())
            if "collinear" in reason:
                raise InputError(_ALL_ABSORBED) from error
            raise ConvergenceError(f"The regression failed: {reason} Try fewer effects.") from error
    undecided = any("maximum number of iterations" in str(item.message) for item in caught)
    if poisson and (undecided or not model.convergence):  # it returns its last trial in silence
        raise ConvergenceError(
            "PPML did not converge, or could not rule out separation. Look for a regressor that "
            "is nonzero only where flows are zero, and leave it out."
        )
    return model
