"""What each policy analysis found."""

from collections.abc import Iterator

import pandas as pd

from firmsim.messages import counted, listed
from firmsim.policy.target import Target, described
from firmsim.report.listing import Listing, number
from firmsim.report.words.countries import in_percent
from firmsim.report.words.phrases import NO_CHANGE, Record, Tables, joined, percent, signed

WORLD = "(world)"
_MOST_MODELS = 6


def sizing_words(tables: Tables, record: Record) -> Iterator[str]:
    if "sized_shock" in tables:
        row = tables["sized_shock"].iloc[0]
        target = described(Target(**record["settings"]["target"]))
        yield (
            f"To change {target} by {signed(row['target'])}, the "
            f"{row['instrument'].replace('_', ' ')} shock needs a {row['amount']} of "
            f"{row['size']:.4g}."
        )


def comparison_words(tables: Tables, record: Record) -> Iterator[str]:
    if "comparison" not in tables:
        return
    welfare = by_model(tables["comparison"], "welfare")
    if not ((welfare - 1).abs() > NO_CHANGE).any(axis=None):
        yield f"Welfare does not change under any of {listed(welfare.columns)}."
        return
    yield comparison_terms(record)
    each = [f"{signed(ratio)} under {model}" for model, ratio in welfare.loc[WORLD].items()]
    if len(each) > _MOST_MODELS:
        each = [each[welfare.loc[WORLD].argmin()], each[welfare.loc[WORLD].argmax()]]
        yield f"The change in the world's welfare runs from {each[0]} to {each[1]}."
    else:
        yield f"The world's welfare changes by {joined(each)}."
    countries = welfare.iloc[:-1]
    gaps = countries.max(axis=1) - countries.min(axis=1)
    if gaps.max() < NO_CHANGE:
        yield "The models agree on every country's welfare."
        return
    own = countries.loc[gaps.idxmax()]
    yield (
        f"They differ most for {gaps.idxmax()}: {signed(own.min())} under {own.idxmin()}, and "
        f"{signed(own.max())} under {own.idxmax()}."
    )
    if split := _either_sign(countries.min(axis=1), countries.max(axis=1)):
        yield f"The sign of the change depends on the model for {listed(split, 5)}."


def sensitivity_words(tables: Tables, record: Record) -> Iterator[str]:
    if "sensitivity" not in tables:
        return
    points = tables["sensitivity_points"]
    names = record["settings"]["sensitivity"]["sectors"]
    varied = joined(names) if 0 < len(names) <= _MOST_MODELS else "the parameters"
    welfare = by_country(tables["sensitivity"], "welfare")
    world = welfare.loc[WORLD]
    yield (
        f"Over the values of {varied}, the world's welfare changes by {signed(world['lower'])} to "
        f"{signed(world['upper'])}, against {signed(world['central'])} at the central values. "
        f"That is {interval_span(points, record)}."
    )
    countries = welfare.iloc[:-1]
    if split := _either_sign(countries["lower"], countries["upper"]):
        yield f"The interval holds both gains and losses for {listed(split, 5)}."
    else:
        yield "No country's interval holds both gains and losses."
    if failed := int((points["status"] != "solved").sum()):
        yield f"The intervals leave out {counted(failed, 'point')} with no result."


def cost_words(tables: Tables, record: Record) -> Iterator[str]:
    if "link_costs" not in tables:
        return
    traded = traded_links(tables["link_costs"])
    iceberg = traded["iceberg"].dropna()
    if len(iceberg):
        low, median, high = (number(value, 3) for value in iceberg.quantile([0.25, 0.5, 0.75]))
        yield (
            f"In this model, the data imply an iceberg cost of {median} on the median cross-border "
            f"link with trade, and of {low} to {high} on the middle half of them."
        )
    else:
        yield "No cross-border link has an iceberg cost that the data determine."
    if traded["sellers_share"].notna().any():
        share = percent(traded["sellers_share"].median())
        yield (
            f"On the median link, {share} of the exporter's potential firms sell. That rests on "
            "home_sellers_share, and on a rule of thumb where the data count no sellers."
        )


def main_table(tables: Tables, record: Record) -> Listing | None:
    if "comparison" in tables:
        table = _ranked(100 * (by_model(tables["comparison"], "welfare") - 1))
        return in_percent("Change in welfare by model, %", table, "comparison.csv")
    if "sensitivity" in tables:
        table = _ranked(100 * (by_country(tables["sensitivity"], "welfare") - 1))
        return in_percent("Change in welfare over the points, %", table, "sensitivity.csv")
    if "link_costs" in tables and "countries" not in tables:
        return median_costs(tables["link_costs"])
    return None


def comparison_terms(record: Record) -> str:
    settings = record["settings"]["compare"]
    terms = f"The models have the same {settings['same'].replace('_', ' ')}."
    if "distributions" in settings:
        terms = "The models differ in the distribution of productivity alone."
    if "target" in settings:
        terms += " The shock is sized to hit the target under each."
    return terms


def by_model(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A comparison's countries by its models, with the world last."""
    wide = table.pivot(index="country", columns="model", values=column)
    wide = wide.loc[table["country"].unique(), table["model"].unique()]
    return wide.rename(index={"": WORLD}).rename_axis(columns=None)


def by_country(table: pd.DataFrame, outcome: str) -> pd.DataFrame:
    """One outcome of a sensitivity run, with the world last."""
    rows = table[table["outcome"] == outcome].drop(columns="outcome")
    return rows.set_index("country").rename(index={"": WORLD})


def interval_span(points: pd.DataFrame, record: Record) -> str:
    level = record["settings"]["sensitivity"]["level"]
    solved = (points["status"] == "solved").sum()
    part = "the range" if level == 1 else f"the middle {100 * level:g}%"
    return f"{part} of the {solved:,} solved points, of {len(points):,} tried"


def traded_links(link_costs: pd.DataFrame) -> pd.DataFrame:
    return link_costs.query("exporter != importer and flow > 0")


def median_costs(link_costs: pd.DataFrame) -> Listing:
    columns = ["iceberg", "fixed_cost", "sellers_share", "cutoff"]
    medians = traded_links(link_costs).groupby("sector", sort=False)[columns].median()
    caption = "Medians over the cross-border links with trade. A fixed cost is for one firm."
    return Listing("Trade costs", caption, medians.reset_index(), "link_costs.csv")


def _either_sign(lowest: pd.Series, highest: pd.Series) -> list[str]:
    return list(lowest.index[(lowest < 1 - NO_CHANGE) & (highest > 1 + NO_CHANGE)])


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    countries = table.iloc[:-1].sort_values(table.columns[0], ascending=False, kind="stable")
    return pd.concat([countries, table.iloc[-1:]]).reset_index()
