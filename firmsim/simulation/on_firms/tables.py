"""The tables of an equilibrium on firms, and its comparison with the continuum."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats, ratio
from firmsim.firms.any_distribution.industry import BATCHES
from firmsim.simulation.on_firms.outcomes import Outcomes, Values
from firmsim.simulation.on_firms.roots import Solution
from firmsim.simulation.verdict import p_values
from firmsim.world import World

CHANGES = ("welfare", "real_wage", "wage", "price_index")
THIN = 0.05  # a link whose standard error is more than this share of it is too skewed to test


def result_tables(
    outcomes: Outcomes, solutions: Sequence[Solution], reference: Values, grain: float
) -> dict[str, pd.DataFrame]:
    world, (values, errors) = outcomes.markets.world, outcomes.estimated(solutions, grain)

    def with_errors(**picked: tuple[str, Any]) -> Values:
        columns = {name: values[key][at] for name, (key, at) in picked.items()}
        return columns | {
            f"{name}_std_error": errors[key][at] for name, (key, at) in picked.items()
        }

    names = (*CHANGES, "equivalent_variation", "entrants")
    countries = with_errors(**{name: (name, ...) for name in names})
    flows = with_errors(
        baseline=("flows", 0), counterfactual=("flows", 1), sellers_ratio=("sellers_ratio", ...)
    )
    tables = {
        "countries": pd.DataFrame({"country": world.countries} | countries),
        "flows": world.link_table(**flows),
        "links": _links(outcomes, solutions, values),
        "convergence": _convergence(outcomes, solutions),
        "reconciliation": pd.concat(_cells(outcomes, values, errors, reference), ignore_index=True),
    }
    if "gains" in values:
        gains = with_errors(
            gains=("gains", ...),
            welfare=("autarky_welfare", ...),
            real_wage=("autarky_real_wage", ...),
        )
        labels = {"country": world.countries, "home_share": values["trade_share"][0].diagonal()}
        tables["gains"] = pd.DataFrame(labels | gains)
    return tables


def mean_elasticity(elasticities: Floats, flows: Floats) -> float:
    """Over the links that cross a border, weighted by their flows."""
    counted = ~np.eye(len(flows), dtype=bool) & np.isfinite(elasticities)
    return float(ratio(elasticities[counted] @ flows[counted], flows[counted].sum()))


def _links(outcomes: Outcomes, solutions: Sequence[Solution], values: Values) -> pd.DataFrame:
    markets, parts = outcomes.markets, []
    industry, world = markets.industry, markets.world
    for s in range(1 + outcomes.place("counterfactual")):
        scenario, unknowns = outcomes.scenarios[s], solutions[s].point.unknowns
        now, barriers = scenario.conditions, markets.barriers(scenario.conditions, unknowns)
        delivered = industry.log_cost + barriers.cost - now.tariff[0]
        with np.errstate(invalid="ignore"):
            trade_cost = np.exp(delivered - delivered.diagonal())
        columns = {
            "trade_elasticity": np.where(
                values["flows"][s] > 0, industry.elasticities(barriers), np.nan
            ),
            "sellers": values["sellers"][s],
            "cutoff": np.exp(industry.log_cutoffs(barriers)),
            "trade_cost": trade_cost,
            "fixed_cost": np.where(industry.fee > 0, markets.fee(now, unknowns), np.nan)
            / industry.firms,
        }
        finite = {name: np.where(np.isfinite(c), c, np.nan) for name, c in columns.items()}
        parts.append(world.link_table(**finite))
        parts[-1].insert(0, "scenario", scenario.name)
    return pd.concat(parts, ignore_index=True)


def _convergence(outcomes: Outcomes, solutions: Sequence[Solution]) -> pd.DataFrame:
    rows = []
    for scenario, solution in zip(outcomes.scenarios, solutions, strict=True):
        worst = abs(solution.point.residual).max(axis=1)
        rows.append(
            {"scenario": scenario.name, "iterations": solution.passes}
            | dict(zip(("factors", "payments", "prices", "entry"), worst, strict=True))
            | {"walras": outcomes.markets.walras(scenario, solution.point)}
        )
    return pd.DataFrame(rows)


def _cells(
    outcomes: Outcomes, values: Values, errors: Values, reference: Values
) -> Iterator[pd.DataFrame]:
    markets = outcomes.markets
    wanted: list[tuple[str, str, Any]] = [("baseline", "trade_share", 0)]
    wanted += [("baseline", "gains", ...)] * ("gains" in values)
    if outcomes.place("counterfactual"):
        changes = [*CHANGES, "sellers_ratio"] + ["entrants"] * markets.model.free_entry
        if outcomes.cut_off:
            changes = ["welfare", "real_wage"]
        wanted += [("counterfactual", "trade_share", 1)] * (not outcomes.cut_off)
        wanted += [("counterfactual", name, ...) for name in changes]
    for scenario, quantity, at in wanted:
        simulated, std_error, analytic = (
            each[quantity][at] for each in (values, errors, reference)
        )
        # Gains can be zero or negative, so they are tested as what autarky leaves.
        level = (1 - simulated, 1 - analytic) if quantity == "gains" else (simulated, analytic)
        allowed = np.hypot(std_error, markets.industry.accuracy * level[1])
        zero = (level[0] == 0) & (level[1] == 0)
        thin = (simulated.ndim == 2) & ~zero & ~(std_error < THIN * simulated)
        if quantity == "sellers_ratio":  # the firms that come or go are fewer still
            thin |= ~zero & ~(errors["sellers"] < THIN * values["sellers"]).all(axis=0)
        p_value = p_values(*level, allowed, BATCHES, is_share=quantity == "trade_share")
        columns = {
            "simulated": simulated,
            "analytic": analytic,
            "std_error": std_error,
            "z": ratio(simulated - analytic, allowed),
            "test": np.select([zero, thin], ["zero", "thin"], "tested"),
            "p_value": np.where(thin, 1.0, p_value),
        }
        cells = labelled_cells(markets.world, 0, scenario, quantity, columns)
        yield cells[np.isfinite(analytic).ravel()]


def labelled_cells(
    world: World, sector: int, scenario: str, quantity: str, columns: dict[str, Any], by: str = ""
) -> pd.DataFrame:
    """[market, source] arrays as rows, or [country] arrays under `importer`, or under `by`."""
    countries = np.array(world.countries, dtype=object)
    labels: dict[str, Any] = {"exporter": "", "importer": ""} | {by or "importer": countries}
    if np.ndim(next(iter(columns.values()))) == 2:
        count = len(countries)
        labels = {"exporter": np.tile(countries, count), "importer": countries.repeat(count)}
    keys = {"scenario": scenario, "quantity": quantity, "sector": world.sectors[sector]}
    return pd.DataFrame(keys | labels | {name: np.ravel(c) for name, c in columns.items()})
