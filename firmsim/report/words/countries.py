"""What happens to countries: in an equilibrium, on drawn firms, and across finite worlds."""

import math
from collections.abc import Iterator

import pandas as pd

from firmsim.messages import counted
from firmsim.report.listing import Listing
from firmsim.report.words.phrases import (
    NO_CHANGE,
    Record,
    Tables,
    joined,
    moves,
    percent,
    points,
    signed,
)
from firmsim.report.words.shocks import named_countries, shock_words, shocks_of

_CHANGES = ("welfare", "real_wage", "wage", "price_index")
_SCRAMBLES = 32  # behind a standard error on drawn firms
_MOST_NAMED = 3


def equilibrium_words(tables: Tables, record: Record) -> Iterator[str]:
    if "countries" not in tables:
        return
    if not shocks_of(record):
        yield from _baseline(tables)
    else:
        yield from shock_words(record)
        yield from _basis(tables, record)
        countries = tables["countries"].set_index("country")
        yield from _welfare(countries, record)
        yield from _named(countries, record)
        yield from _trade(tables)
    yield from _gains(tables)


def finite_words(tables: Tables, record: Record) -> Iterator[str]:
    if not _is_finite(tables):
        return
    table = tables["distribution"]
    worlds = record["settings"]["replications"]
    welfare = table[table["quantity"] == "welfare"].dropna(subset="mean").set_index("importer")
    if len(welfare):
        widest = (welfare["p95"] - welfare["p5"]).idxmax()
        own = welfare.loc[widest]
        yield (
            f"With whole firms, outcomes vary most for {widest}: in the middle 90% of {worlds:,} "
            f"finite worlds its welfare changes by {signed(own['p5'])} to {signed(own['p95'])}. "
            f"The mean is {points(signed(own['mean']), own['std_error'])}, and the continuum's is "
            f"{signed(own['continuum'])}."
        )
        if either := int(((welfare["p5"] < 1) & (welfare["p95"] > 1)).sum()):
            yield f"That range holds both gains and losses for {_countries(either)}."
    baseline = table[table["scenario"] == "baseline"]
    empty = baseline.query("quantity == 'empty' and continuum == 0")["mean"].mean()
    largest = baseline.query("quantity == 'top_share'")["p50"].median()
    yield (
        f"At the baseline, {percent(empty)} of the data's links have no seller on average, and a "
        f"market's largest seller typically has {percent(largest)} of it."
    )


def markup_words(tables: Tables, record: Record) -> Iterator[str]:
    if "markups" not in tables:
        return
    everyone = tables["markups"].query("group == 'all'")
    costs = (everyone["sales"] / everyone["markup"]).groupby(everyone["scenario"]).sum()
    markup = everyone.groupby("scenario")["sales"].sum() / costs
    after = f", and {markup['counterfactual']:.4f} after the shock" if len(markup) > 1 else ""
    yield f"The oligopolists' sales are {markup['baseline']:.4f} times their variable costs{after}."
    if "markup_welfare" not in tables:
        return
    parts = tables["markup_welfare"].dropna(subset="due_to_markups").set_index("country")
    if (parts["due_to_markups"].abs() > NO_CHANGE).any():
        most = parts["due_to_markups"].abs().idxmax()
        own = parts.loc[most]
        ratio = math.exp(own["due_to_markups"])
        effect = moves(ratio, own["due_to_markups_std_error"], _critical(record))
        yield (
            f"The measured effect of variable markups is largest in {most}: against the same firms "
            f"with a constant markup, its welfare after the shock {effect}."
        )
        if record["settings"]["replications"] == 1:
            yield "In one world, much of that is the luck of its largest firms."


def main_table(tables: Tables, record: Record) -> Listing | None:
    if "countries" not in tables:
        return None
    if not shocks_of(record):
        return _baseline_table(tables)
    if _is_finite(tables):
        return _finite_table(tables["distribution"])
    countries = tables["countries"].sort_values("welfare", ascending=False, kind="stable")
    table = countries[["country"]].copy()
    for name in _CHANGES:
        table[name] = 100 * (countries[name] - 1)
        if f"{name}_std_error" in countries:
            table[f"{name}_std_error"] = 100 * countries[f"{name}_std_error"]
    return in_percent("Changes by country, %", table, "countries.csv")


def in_percent(title: str, table: pd.DataFrame, file: str) -> Listing:
    """Percentages with the same decimals throughout, and enough of them for the largest."""
    numbers = table.select_dtypes("number")
    largest = numbers.abs().max(axis=None)
    decimals = min(max(3, 2 - math.floor(math.log10(largest))), 6) if 0 < largest < math.inf else 3
    formats = {name: f"z.{decimals}f" for name in numbers if not name.endswith("std_error")}
    return Listing(title, "", table, file, formats)


def openness(flows: pd.DataFrame) -> pd.DataFrame:
    """At the baseline, in percent: imports over purchases, and exports over sales."""
    abroad = flows["baseline"].where(flows["exporter"] != flows["importer"], 0.0)
    shares = {
        name: abroad.groupby(flows[role]).sum() / flows["baseline"].groupby(flows[role]).sum()
        for name, role in (("imports", "importer"), ("exports", "exporter"))
    }
    return 100 * pd.DataFrame(shares).rename_axis("country")


def _is_finite(tables: Tables) -> bool:
    return "continuum" in tables.get("distribution", ())  # an oligopoly has none


def _countries(count: int) -> str:
    return counted(count, "country", "countries")


def _critical(record: Record) -> float:
    """Student's 95% point: a standard error from a few worlds is itself rough."""
    from scipy.special import stdtrit

    replications = record["settings"].get("replications") or _SCRAMBLES
    return float(stdtrit(max(replications - 1, 1), 0.975))


def _basis(tables: Tables, record: Record) -> Iterator[str]:
    """What the figures that follow rest on, unless it is an exact equilibrium."""
    settings = record["settings"]
    if _is_finite(tables):
        yield "The next figures are for a continuum of firms."
    elif "markups" in tables and settings["replications"] == 1:
        yield (
            "The figures are those of one world of drawn firms. Another seed gives others, and "
            "that noise is not measured."
        )
    elif "markups" in tables:
        yield f"The figures are means over {settings['replications']:,} worlds of drawn firms."
    elif "welfare_std_error" in tables["countries"]:
        yield (
            f"The figures are solved on {settings['draws']:,} draws, whose standard error is given "
            "where it reaches the last digit."
        )


def _welfare(countries: pd.DataFrame, record: Record) -> Iterator[str]:
    change = countries["welfare"].dropna() - 1
    errors = countries.get("welfare_std_error", pd.Series(math.nan, countries.index))[change.index]
    still = change.abs() < NO_CHANGE
    noisy = ~still & (change.abs() < _critical(record) * errors)
    rises = (change > 0) & ~still & ~noisy
    falls = (change < 0) & ~still & ~noisy
    if still.all():
        yield "Welfare changes in no country."
        return
    groups = {
        "rises": rises,
        "falls": falls,
        "does not change": still,
        "changes by no more than its noise": noisy,
    }
    counts = {verb: int(where.sum()) for verb, where in groups.items() if where.any()}
    (verb, count), *others = counts.items()
    where = f"{count:,} of {_countries(len(countries))}"
    if count == len(countries):
        where = {1: "the one country", 2: "both countries"}.get(count, f"all {count:,} countries")
    yield f"Welfare {joined([f'{verb} in {where}', *(f'{v} in {n:,}' for v, n in others)])}."

    def at(country: str) -> str:
        return f"{points(signed(1 + change[country]), errors[country])} in {country}"

    if len(change) > 1:
        yield f"The changes run from {at(change.idxmin())} to {at(change.idxmax())}."


def _named(countries: pd.DataFrame, record: Record) -> Iterator[str]:
    named = [label for label in named_countries(record) if label in countries.index]
    for label in countries.index if len(countries) == 1 else named[:_MOST_NAMED]:
        own = countries.loc[label]
        welfare, wage = (
            moves(own[name], own.get(f"{name}_std_error", math.nan), _critical(record))
            for name in ("welfare", "real_wage")
        )
        if welfare == wage:
            yield f"In {label}, welfare {welfare}, like the real wage."
        else:
            yield f"In {label}, welfare {welfare}, and the real wage {wage}."


def _trade(tables: Tables) -> Iterator[str]:
    if tables["countries"]["wage"].isna().any():  # trade has stopped, and there is no numeraire
        return
    abroad = tables["flows"].query("exporter != importer")
    if abroad["baseline"].sum() > 0:
        ratio = abroad["counterfactual"].sum() / abroad["baseline"].sum()
        if "welfare_std_error" in tables["countries"]:
            yield f"On these draws, the value of trade between countries {moves(ratio)}."
        else:
            yield f"The value of trade between countries {moves(ratio)}."


def _baseline(tables: Tables) -> Iterator[str]:
    imports = openness(tables["flows"])["imports"].dropna() / 100
    yield "There is no shock, so the results describe the baseline."
    if len(imports) > 1:
        yield (
            f"Imports are from {percent(imports.min())} of purchases in {imports.idxmin()} to "
            f"{percent(imports.max())} in {imports.idxmax()}."
        )


def _gains(tables: Tables) -> Iterator[str]:
    if "gains" not in tables:
        return
    known = tables["gains"].dropna(subset="gains").sort_values("gains")
    if len(known):
        least, most = (
            f"{points(percent(row['gains']), row.get('gains_std_error', math.nan))} in "
            f"{row['country']}"
            for row in (known.iloc[0], known.iloc[-1])
        )
        yield f"Against autarky, the gains from trade in real income are from {least} to {most}."
    if unsolved := len(tables["gains"]) - len(known):
        yield f"Autarky could not be solved for {_countries(unsolved)}."


def _baseline_table(tables: Tables) -> Listing:
    if "gains" not in tables:
        table = openness(tables["flows"]).sort_values("imports", ascending=False).reset_index()
        return in_percent("Imports over purchases, and exports over sales, %", table, "flows.csv")
    gains = tables["gains"].set_index("country").sort_values("gains", ascending=False)
    table = 100 * gains.filter(["home_share", "gains", "gains_std_error"])
    return in_percent("Home shares and gains from trade, %", table.reset_index(), "gains.csv")


def _finite_table(distribution: pd.DataFrame) -> Listing:
    rows = distribution[distribution["quantity"] == "welfare"].set_index("importer")
    rows = rows.rename_axis("country").sort_values("continuum", ascending=False)
    table = 100 * (rows[["continuum", "mean", "p5", "p50", "p95"]] - 1)
    table.insert(2, "mean_std_error", 100 * rows["std_error"])
    title = "Change in welfare in the continuum and across finite worlds, %"
    return in_percent(title, table.reset_index(), "distribution.csv")
