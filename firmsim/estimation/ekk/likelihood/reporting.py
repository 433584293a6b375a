"""A likelihood's summit as the tables, the notes and the model that users get."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmsim.estimation.core.parameters import Space
from firmsim.estimation.core.remarks import Remarks, model_if_valid
from firmsim.estimation.ekk.likelihood.comparison import VuongTest
from firmsim.estimation.ekk.likelihood.form import Form
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.parameters import Translation, variable_of
from firmsim.estimation.ekk.likelihood.profiles import CRITICAL, profile_interval
from firmsim.estimation.ekk.likelihood.ranks import form_of
from firmsim.estimation.ekk.likelihood.restriction import MOST_CURVATURE
from firmsim.estimation.ekk.likelihood.sandwich import Sandwich
from firmsim.estimation.ekk.likelihood.search import Summit
from firmsim.estimation.ekk.sample import FirmSample
from firmsim.estimation.ekk.search import LEAST_LAMBDA
from firmsim.messages import listed
from firmsim.models.base import Model

_NAMES = {"pareto": "Pareto", "lognormal": "lognormal"}
_NO_HOME = (
    "The estimate saw no home sales, so its home_sellers_share is the share of potential firms "
    "that sell in the most popular market. That is right for simulate from the estimate's sellers. "
    "For a World, set it to your sellers at home over potential_firms."
)


def parameter_table(
    likelihood: Likelihood,
    errors: Sandwich,
    space: Space,
    translation: Translation,
    remarks: Remarks,
) -> pd.DataFrame:
    """estimate, std_error, lower, upper, by parameter."""
    table = pd.DataFrame(math.nan, space.names, ["estimate", "std_error", "lower", "upper"])
    for name, value in space.fixed.items():
        table.loc[name, "estimate"] = value
    values = errors.summit.values()
    free = [parameter.name for parameter in space.free]
    for name in free:
        variable = variable_of(name)
        estimate = translation.parameter(name, values[variable])
        table.loc[name, "estimate"] = estimate
        if math.isfinite(estimate):
            spread = math.sqrt(errors.variances(variable)[0])
            table.loc[name, "std_error"] = spread * translation.slope(name, values[variable])
        ends = [
            translation.parameter(name, x) for x in profile_interval(likelihood, errors, variable)
        ]
        # Each parameter that is not its own variable falls as that rises.
        table.loc[name, ["lower", "upper"]] = ends if variable == name else ends[::-1]

    if failed := [name for name in free if table.loc[name, ["lower", "upper"]].isna().any()]:
        remarks.warn(
            f"The search for an end of the interval of {listed(failed)} did not settle, so it is "
            "empty. The data say little on that side: hold a parameter fixed, or give more firms."
        )
    if "lambda" in free:
        _mind_lambda(table, form_of(errors.summit.point), "theta_tilde" in space.fixed, remarks)
    return table


def _mind_lambda(table: pd.DataFrame, form: Form, off_ridge: bool, remarks: Remarks) -> None:
    """Near a bound the estimates are not normal, and the sandwich says nothing of their spread."""
    if table.loc["lambda", "estimate"] <= LEAST_LAMBDA:
        table.loc["lambda", "estimate"] = LEAST_LAMBDA
        remarks.warn(
            f"The best fit has lambda at zero, the edge of its range, shown as {LEAST_LAMBDA:g}. "
            f"Values up to {table.loc['lambda', 'upper']:.2g} fit almost as well."
        )
    if form.curvature > 0.99 * MOST_CURVATURE:
        remarks.warn(
            "The best fit has lambda without limit, as under Melitz's fixed cost, so its estimate "
            "is only the largest value tried. Sales that are cut off from below do this too."
        )
    if table.loc["lambda", "lower"] == 0 and not off_ridge:
        width = (table["upper"] - table["lower"]).replace(math.inf, math.nan)
        table["std_error"] = width / (2 * CRITICAL)
        remarks.note(
            "The interval of lambda reaches zero, where estimates are not normal. So each "
            "standard error is its interval's width over 3.92: report the intervals."
        )


def draws_table(forms: Sequence[Form], space: Space, translation: Translation) -> pd.DataFrame:
    """The free parameters in each draw."""
    names = [parameter.name for parameter in space.free]
    rows = [
        [translation.parameter(name, values[variable_of(name)]) for name in names]
        for values in (form.values() for form in forms)
    ]
    draws = pd.DataFrame(rows, columns=names)
    if "lambda" in draws:
        draws["lambda"] = draws["lambda"].clip(lower=LEAST_LAMBDA)
    return draws


def sellers_table(likelihood: Likelihood, summit: Summit, sample: FirmSample) -> pd.DataFrame:
    """Each market's sellers, with those that the data leave out put back."""
    grid = likelihood.grid(summit.point, summit.mesh)
    firms = np.exp(grid.log_firms)
    recorded_share = (grid.listed @ firms) / (grid.sells @ firms)
    at = sample.at
    hides_some = sample.thresholds > 0
    if likelihood.records.required is not None:
        hides_some |= np.arange(len(at.markets)) != at.home
    return pd.DataFrame(
        {
            "exporter": at.country,
            "importer": at.markets,
            "firms": np.where(hides_some, at.sellers / recorded_share, at.sellers),
            "recorded": at.sellers.astype(np.int64),
        }
    )


def distributions_table(
    test: VuongTest, asked: str, log_likelihood: float, remarks: Remarks
) -> pd.DataFrame:
    """distribution, log_likelihood, preferred. The verdict goes to the notes too."""
    of_pareto = log_likelihood if asked == "pareto" else log_likelihood - test.log_ratio
    figures = f"(z = {test.z:.2f}, p = {test.p_value:.2g})"
    if test.preferred == "neither":
        remarks.note(f"Vuong's test cannot tell Pareto from lognormal productivity {figures}.")
    elif test.preferred == asked == "pareto" and test.z >= 0:
        remarks.note(f"By Vuong's test, no lognormal fits better than the Pareto {figures}.")
    elif test.preferred == asked:
        remarks.note(f"Vuong's test prefers {_NAMES[asked]} productivity {figures}.")
    else:
        remarks.warn(
            f"Vuong's test prefers {_NAMES[test.preferred]} productivity to the {_NAMES[asked]} "
            f'that was fitted {figures}. Set distribution = "{test.preferred}".'
        )
    return pd.DataFrame(
        {
            "distribution": list(_NAMES),
            "log_likelihood": [of_pareto, of_pareto + test.log_ratio],
            "preferred": [test.preferred == name for name in _NAMES],
        }
    )


def with_model_keys(values: pd.DataFrame, sellers: pd.DataFrame, sigma: float) -> pd.DataFrame:
    """A lognormal's parameters, a column each, with the model's two keys that follow from them."""
    at_home = sellers.loc[sellers["importer"] == sellers["exporter"], "firms"]
    widest = at_home.max() if len(at_home) else sellers["firms"].max()
    keys = {}
    if "sd_tilde" in values:
        keys["sd"] = values["sd_tilde"] / (sigma - 1)
    if "potential_firms" in values:
        keys["home_sellers_share"] = (widest / values["potential_firms"]).clip(upper=1)
    return values.assign(**keys)


def lognormal_table(table: pd.DataFrame, sellers: pd.DataFrame, sigma: float) -> pd.DataFrame:
    """The parameters' table, with rows for the model's `sd` and `home_sellers_share`."""
    table = with_model_keys(table.T, sellers, sigma).T
    share = table.loc["home_sellers_share"].copy()
    firms = table.loc["potential_firms"]
    table.loc["home_sellers_share", ["lower", "upper"]] = share[["upper", "lower"]].to_numpy()
    relative_error = firms["std_error"] / firms["estimate"]
    table.loc["home_sellers_share", "std_error"] = share["estimate"] * relative_error
    return table


def fitted_model(
    summit: Summit,
    estimates: Mapping[str, float],
    sigma: float,
    remarks: Remarks,
    *,
    has_home_sales: bool,
) -> Model | None:
    keys: dict[str, Any] = {"kind": "ekk", "sigma": sigma}
    keys |= {name: estimates[name] for name in ("sigma_alpha", "sigma_eta", "rho")}
    keys["lambda"] = max(estimates["lambda"], LEAST_LAMBDA)
    if "theta_tilde" in estimates:
        keys["theta_tilde"] = estimates["theta_tilde"]
    elif math.isinf(estimates["potential_firms"]):
        keys["theta_tilde"] = 1 / summit.values()["q"]
        remarks.warn(
            "The best lognormal has no limit to its number of potential firms, which makes it the "
            f"Pareto with theta_tilde {keys['theta_tilde']:.3g}. That is the model returned."
        )
    else:
        keys["distribution"] = "lognormal"
        keys |= {name: estimates[name] for name in ("sd", "home_sellers_share")}
    model = model_if_valid(keys, remarks)
    if has_home_sales or "home_sellers_share" not in keys:
        return model
    remarks.note(_NO_HOME)
    return None if model is None else replace(model, _notes=(_NO_HOME,))
