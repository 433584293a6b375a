"""The equilibrium's tables, as means over the worlds."""

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.equilibrium.undrawn import Undrawn
from firmsim.simulation.finite.countries import changes_by_world, clearing_table
from firmsim.simulation.finite.tables import spread
from firmsim.simulation.oligopoly.outcomes import change
from firmsim.simulation.oligopoly.worlds import Worlds
from firmsim.simulation.reconciliation import CellLabels
from firmsim.simulation.tables import Tables


def across_worlds(values: Floats) -> dict[str, Floats]:
    """The mean, its standard error, the standard deviation and percentiles."""
    columns = spread(values, values[0])
    del columns["continuum"]  # there is none
    return columns


def mean_of(values: Floats) -> Floats:
    """Over the worlds in which a value is defined."""
    defined = np.isfinite(values)
    return ratio(np.where(defined, values, 0.0).sum(axis=0), defined.sum(axis=0))


def estimated(**measures: Floats) -> dict[str, Floats]:
    """Columns of each measure's mean, and then of its standard error."""
    spreads = {name: across_worlds(values) for name, values in measures.items()}
    means = {name: own["mean"].ravel() for name, own in spreads.items()}
    return means | {f"{name}_std_error": own["std_error"].ravel() for name, own in spreads.items()}


def country_tables(problem: Undrawn, worlds: Worlds) -> Tables:
    world = problem.world
    measures = worlds.countries
    countries = {"country": world.countries}
    # Wages have no common measure where trade has stopped.
    nominal = np.where(measures["has_numeraire"].all(axis=1), 1.0, np.nan)
    changes = {
        "welfare": measures["welfare"],
        "real_wage": measures["real_wage"],
        "wage": measures["wage_change"] * nominal,
        "price_index": measures["price_index"] * nominal,
        "equivalent_variation": measures["equivalent_variation"],
    }
    before, after = measures["flows"].mean(axis=0)
    sellers = measures["sellers"].mean(axis=0, keepdims=True)
    tables = {
        "countries": pd.DataFrame(countries | estimated(**changes)),
        "flows": world.link_table(
            baseline=before, counterfactual=after, sellers_ratio=change(sellers)[0]
        ),
        "clearing": clearing_table(measures, world.countries),
    }
    if problem.shocked:
        tables |= _by_world(problem, worlds, changes)
        tables["industries"] = _industries(problem, worlds, nominal)
        due_to_markups = np.log(measures["welfare"] / measures["monopolistic_welfare"])
        split = estimated(
            log_change=np.log(measures["welfare"]),
            monopolistic=np.log(measures["monopolistic_welfare"]),
            due_to_markups=due_to_markups,
        )
        tables["markup_welfare"] = pd.DataFrame(countries | split)
    if world.factors:
        tables["factors"] = _factors(problem, worlds, nominal)
    if problem._autarky:
        gains = estimated(
            gains=measures["gains"],
            welfare=measures["autarky_welfare"],
            real_wage=measures["autarky_real_wage"],
            due_to_markups=measures["gains"] - measures["monopolistic_gains"],
        )
        home_share = {"home_share": mean_of(measures["home_share"])}
        tables["gains"] = pd.DataFrame(countries | home_share | gains)
    return tables


def _by_world(problem: Undrawn, worlds: Worlds, changes: dict[str, Floats]) -> Tables:
    """The `worlds` table, and welfare's rows of the `distribution` table."""
    countries = problem.world.countries
    welfare = changes["welfare"]
    keys = pd.MultiIndex.from_product(
        [range(1, len(welfare) + 1), countries], names=["replication", "country"]
    )
    columns = changes_by_world(worlds.countries)
    columns |= {name: values for name, values in changes.items() if name in columns}
    columns["monopolistic_welfare"] = worlds.countries["monopolistic_welfare"]
    by_world = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, keys)
    labels = CellLabels(sector="", markets=countries, sources=(), scenarios=["counterfactual"])
    everyone = np.ones((1, len(countries)), dtype=bool)
    rows = labels.rows("welfare", "market", across_worlds(welfare[:, None]), where=everyone)
    return {"worlds": by_world.reset_index(), "distribution": rows}


def _industries(problem: Undrawn, worlds: Worlds, nominal: Floats) -> pd.DataFrame:
    world = problem.world
    measures = worlds.countries
    nominal = nominal[:, None]
    columns = {
        "sales": change(measures["flows"].sum(axis=3)) * nominal,
        "price_index": np.where(world.spending > 0, change(measures["sector_price"]), np.nan)
        * nominal,
        "input_cost": np.where(world.sales > 0, change(measures["input_cost"]), np.nan) * nominal,
        "domestic_varieties": change(measures["sellers"].diagonal(axis1=3, axis2=4)),
    }
    keys = pd.MultiIndex.from_product([world.countries, world.sectors], names=["country", "sector"])
    means = {name: mean_of(values).T.ravel() for name, values in columns.items()}
    return pd.DataFrame(means, keys).reset_index()


def _factors(problem: Undrawn, worlds: Worlds, nominal: Floats) -> pd.DataFrame:
    income = worlds.countries["factor_income"]
    price = change(income)
    real_price = price / worlds.countries["price_index"][:, None]
    country, market = np.nonzero(income[0, 0].T)
    labels = [worlds.first.factors[m] for m in market.tolist()]
    return pd.DataFrame(
        {
            "country": [problem.world.countries[i] for i in country],
            "factor": [factor for factor, _ in labels],
            "sector": [sector or "" for _, sector in labels],
            "baseline_income": mean_of(income[:, 0])[market, country],
            "price": mean_of(price * nominal[:, None])[market, country],
            "real_price": mean_of(real_price)[market, country],
        }
    )
