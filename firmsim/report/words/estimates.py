"""What an estimator found, and which published results a validation missed."""

import math
from collections.abc import Iterator

import pandas as pd

from firmsim.messages import counted, listed
from firmsim.report.listing import Listing, number
from firmsim.report.words.phrases import Record, Tables, joined

SYMBOLS = {
    "theta": "θ",
    "sigma": "σ",
    "theta_tilde": "θ/(σ−1)",
    "lambda": "λ",
    "sigma_alpha": "σ_α",
    "sigma_eta": "σ_η",
    "rho": "ρ",
    "power_law": "the power-law exponent θ/(σ−1)",
    "distance_elasticity": "the distance elasticity",
}
# By method: how it opens, and its main parameters. With none listed, they are the first few.
_METHODS = {
    "gravity": ("Gravity gives these effects on log trade:", ()),
    "price_gaps": ("Simulated price gaps give", ("theta",)),
    "two_stage": ("Akgul's two stages give", ("sigma", "power_law", "theta")),
    "melitz": ("Fitting Melitz to the flows gives", ("theta", "sigma", "distance_elasticity")),
    "ekk": ("Fitting EKK gives", ()),
    "bejk": ("Fitting BEJK to exporters' advantages gives", ()),
}
_MOST_PARAMETERS = 8
_REJECTED_BELOW = 1e-3  # the p-value at which the estimator itself warns
_TWO_STAGE_BIAS = (
    "This method overstates σ on data from a Melitz model, by more than its standard error shows."
)


def main_parameters(tables: Tables, record: Record) -> pd.DataFrame:
    """Their rows of the estimates, by name, and whether each was `held` at a given value."""
    table = tables["estimates"].set_index("parameter")
    _, names = _METHODS.get(record.get("method", ""), ("", ()))
    table = table.loc[[name for name in names if name in table.index]] if names else table
    settings = record.get("settings", {})
    given = {name for name, value in settings.items() if value is not None}
    is_given = table.index.isin([*given, *(settings.get("fixed") or ())])
    return table.assign(held=is_given & table["std_error"].isna())


def estimate_words(tables: Tables, record: Record) -> Iterator[str]:
    if "estimates" not in tables:
        return
    p_value = record["fit"].get("fit_p_value")
    if p_value is not None and p_value < _REJECTED_BELOW:
        yield (
            "The test of fit rejects the model, so it misses something in these data, and "
            "standard errors do not measure that."
        )
    table = main_parameters(tables, record)
    free = table[~table["held"]]
    opening, _ = _METHODS.get(record["method"], ("The estimates are", ()))
    if len(free):
        yield f"{opening} {joined(_listed_estimates(free, record))}."
    if table["held"].any():
        held = table.loc[table["held"], "estimate"]
        values = (f"{SYMBOLS.get(name, name)} = {_given(value)}" for name, value in held.items())
        yield f"Given, and not estimated: {joined(values)}."
    if len(free) and free["std_error"].isna().all():
        yield "No standard errors were computed, so nothing here says how precise that is."
    yield from _by_method(tables, record)
    yield from _fit(record)


def validation_words(tables: Tables, record: Record) -> Iterator[str]:
    if "validation" not in tables:
        return
    table = tables["validation"]
    counts = table["status"].value_counts()
    if failed := counts.get("failed", 0):
        missed = listed(table.loc[table["status"] == "failed", "result"], 3)
        yield f"{counted(failed, 'check')} failed: {missed}."
    if passed := counts.get("passed", 0):
        yield f"Our figure is within its tolerance of the target in {counted(passed, 'check')}."
    else:
        yield "No check passed."
    if compared := counts.get("comparison", 0):
        yield f"For {counted(compared, 'figure')} there is only a comparison, which tests nothing."
    if absent := counts.get("not run", 0):
        yield f"{counted(absent, 'check')} did not run, for want of data or of an extra."


def main_table(tables: Tables, record: Record) -> Listing | None:
    if "estimates" in tables:
        caption = "A standard error is empty where the parameter is given, or none was computed."
        return Listing("Estimates", caption, tables["estimates"], "estimates.csv")
    if "validation" in tables:
        table = tables["validation"]
        counts = pd.crosstab(table["group"], table["status"]).rename_axis(columns=None)
        return Listing("Checks by group", "", counts.reset_index(), "validation.csv")
    return None


def _listed_estimates(free: pd.DataFrame, record: Record) -> Iterator[str]:
    """The first few, with the bins of distance as one."""
    is_bin = free.index.str.startswith("distance_bin_")
    if is_bin.sum() > 2:
        bins = free[is_bin]
        nearest, farthest = (_value(bins.iloc[place]) for place in (0, -1))
        yield f"distance = {nearest} in its nearest bin and {farthest} in its farthest"
        free = free[~is_bin]
    for name, row in free.head(_MOST_PARAMETERS).iterrows():
        symbol = name if record["method"] == "gravity" else SYMBOLS.get(name, name)
        is_known = not math.isnan(row["estimate"])
        yield f"{symbol} = {_value(row)}" if is_known else f"no value for {symbol}"
    if len(free) > _MOST_PARAMETERS:
        yield f"{len(free) - _MOST_PARAMETERS:,} more in the table"


def _given(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")


def _value(row: pd.Series) -> str:
    text = number(row["estimate"], 3)
    if pd.notna(row.get("lower")) and pd.notna(row.get("upper")):
        return f"{text} (95% interval {number(row['lower'], 3)} to {number(row['upper'], 3)})"
    return text if math.isnan(row["std_error"]) else f"{text} (s.e. {number(row['std_error'], 2)})"


def _by_method(tables: Tables, record: Record) -> Iterator[str]:
    estimates = tables["estimates"].set_index("parameter")["estimate"]
    if record["method"] == "two_stage":
        yield _TWO_STAGE_BIAS
    if record["method"] == "price_gaps":
        order = "second" if record["settings"].get("order") == 2 else "first"
        uncorrected = number(estimates[f"theta_moments_{order}"], 3)
        yield f"Eaton and Kortum's estimator, which few prices bias upwards, gives {uncorrected}."
    if record.get("model") is None and record["method"] != "gravity":
        yield "The estimates give no model to solve."


def _fit(record: Record) -> Iterator[str]:
    fit = record["fit"]
    if fit.get("r_squared") is not None and "observations" in fit:
        yield f"R² is {number(fit['r_squared'])}, on {fit['observations']:,} observations."
    if (fit.get("fit_p_value") or 0) >= _REJECTED_BELOW:
        yield f"The test of fit has a p-value of {number(fit['fit_p_value'], 2)}."
