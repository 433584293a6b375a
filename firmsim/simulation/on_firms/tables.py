"""The tables of an equilibrium on firms, and its comparison with the continuum."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.firms.any_distribution.industry import BATCHES
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.on_firms.outcomes import Outcomes, Values
from firmsim.simulation.on_firms.roots import DrawnRoot
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.verdict import p_values

CHANGES = ("welfare", "real_wage", "wage", "price_index")
RESIDUALS = ("factors", "payments", "prices", "entry")
THIN = 0.05  # a link whose standard error is more than this share of it is too skewed to test


def result_tables(
    outcomes: Outcomes, roots: Sequence[DrawnRoot], reference: Values, grain: float
) -> dict[str, pd.DataFrame]:
    world = outcomes.markets.world
    values, errors = outcomes.estimated(roots, grain)

    def with_errors(**outcome_of_column: tuple[str, Any]) -> Values:
        picked = outcome_of_column.items()
        columns = {name: values[outcome][part] for name, (outcome, part) in picked}
        return columns | {f"{name}_std_error": errors[key][part] for name, (key, part) in picked}

    by_country = (*CHANGES, "equivalent_variation", "entrants")
    countries = with_errors(**{name: (name, ...) for name in by_country})
    flows = with_errors(
        baseline=("flows", 0), counterfactual=("flows", 1), sellers_ratio=("sellers_ratio", ...)
    )
    cells = _reconciliation_rows(outcomes, values, errors, reference)
    tables = {
        "countries": pd.DataFrame({"country": world.countries} | countries),
        "flows": world.link_table(**flows),
        "links": _links(outcomes, roots, values),
        "convergence": _convergence(outcomes, roots),
        "reconciliation": pd.concat(cells, ignore_index=True),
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


def _links(outcomes: Outcomes, roots: Sequence[DrawnRoot], values: Values) -> pd.DataFrame:
    markets = outcomes.markets
    industry = markets.industry
    parts = []
    for s in range(1 + outcomes.place("counterfactual")):
        scenario = outcomes.scenarios[s]
        now = scenario.conditions
        unknowns = roots[s].candidate.unknowns
        barriers = markets.barriers(now, unknowns)
        before_tariff = industry.log_cost + barriers.cost - now.tariff[0]
        with np.errstate(invalid="ignore"):
            trade_cost = np.exp(before_tariff - before_tariff.diagonal())
        fixed_cost = markets.fixed_costs_of_all(now, unknowns) / industry.firms
        trades = values["flows"][s] > 0
        columns = {
            "trade_elasticity": np.where(trades, industry.elasticities(barriers), np.nan),
            "sellers": values["sellers"][s],
            "cutoff": np.exp(industry.log_cutoffs(barriers)),
            "trade_cost": trade_cost,
            "fixed_cost": np.where(industry.fixed_costs_of_all > 0, fixed_cost, np.nan),
        }
        finite = {name: np.where(np.isfinite(c), c, np.nan) for name, c in columns.items()}
        table = markets.world.link_table(**finite)
        table.insert(0, "scenario", scenario.name)
        parts.append(table)
    return pd.concat(parts, ignore_index=True)


def _convergence(outcomes: Outcomes, roots: Sequence[DrawnRoot]) -> pd.DataFrame:
    rows = []
    for scenario, root in zip(outcomes.scenarios, roots, strict=True):
        worst = abs(root.candidate.residual).max(axis=1)
        rows.append(
            {"scenario": scenario.name, "iterations": root.passes}
            | dict(zip(RESIDUALS, worst, strict=True))
            | {"walras": outcomes.markets.walras(scenario, root.candidate)}
        )
    return pd.DataFrame(rows)


def _tested(outcomes: Outcomes) -> Iterator[tuple[str, str]]:
    """The scenario and the name of each outcome that is reconciled."""
    yield "baseline", "trade_share"
    if outcomes.place("autarky"):
        yield "baseline", "gains"
    if not outcomes.place("counterfactual"):
        return
    quantities = ["trade_share", *CHANGES, "sellers_ratio"]
    if outcomes.markets.model.free_entry:
        quantities.append("entrants")
    if outcomes.cut_off:
        quantities = ["welfare", "real_wage"]
    for quantity in quantities:
        yield "counterfactual", quantity


def _reconciliation_rows(
    outcomes: Outcomes, values: Values, errors: Values, reference: Values
) -> Iterator[pd.DataFrame]:
    world = outcomes.markets.world
    for scenario, quantity in _tested(outcomes):
        is_share = quantity == "trade_share"
        part = SCENARIOS.index(scenario) if is_share else ...
        simulated = values[quantity][part][None]
        std_error = errors[quantity][part][None]
        analytic = reference[quantity][part][None]
        by_link = simulated.ndim == 3

        drawn_level = _level(quantity, simulated)
        analytic_level = _level(quantity, analytic)
        allowed_error = np.hypot(std_error, outcomes.markets.industry.accuracy * analytic_level)
        is_zero = (drawn_level == 0) & (analytic_level == 0)
        is_rough = by_link & ~(std_error < THIN * simulated)
        if quantity == "sellers_ratio":  # the firms that come or go are fewer still
            is_rough |= ~(errors["sellers"] < THIN * values["sellers"]).all(axis=0)
        reconciled = Reconciled(
            quantity=quantity,
            by="link" if by_link else "market",
            simulated=simulated,
            analytic=analytic,
            std_error=std_error,
            p_value=p_values(
                drawn_level, analytic_level, allowed_error, BATCHES, is_share=is_share
            ),
            is_zero=is_zero,
            is_thin=is_rough & ~is_zero,
            allowed_error=allowed_error,
        )
        labels = CellLabels(
            sector=world.sectors[0],
            markets=world.countries,
            sources=world.countries,
            scenarios=[scenario],
        )
        yield reconciled.rows(labels)


def _level(quantity: str, values: Floats) -> Floats:
    """Gains can be zero or negative, so they are tested as what autarky leaves."""
    return 1 - values if quantity == "gains" else values
