"""The tables of an equilibrium on firms, and its comparison with the continuum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.baseline import calibrated_industries, log_fixed_cost
from firmsim.equilibrium.solver.diagnostics import convergence_row
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.newton import Effort
from firmsim.firms.fixed.base import BATCHES
from firmsim.industries.selection import SelectingIndustry
from firmsim.moments.tables import SCENARIOS
from firmsim.simulation.on_firms.outcomes import Outcomes, Values
from firmsim.simulation.on_firms.roots import DrawnRoot, Draws
from firmsim.simulation.reconciliation import CellLabels, Reconciled
from firmsim.simulation.verdict import p_values
from firmsim.world import World

CHANGES = ("welfare", "real_wage", "wage", "price_index")
RESIDUALS = ("factors", "payments", "prices", "entry", "sales")
THIN = 0.05  # a link whose standard error is more than this share of it is too skewed to test


def result_tables(
    outcomes: Outcomes, roots: Mapping[str, DrawnRoot], reference: Values, draws: Draws
) -> dict[str, pd.DataFrame]:
    world = outcomes.continuum.world
    values, errors = outcomes.estimated(roots, max(firms.grain for firms in draws.values()))

    def with_errors(**outcome_of_column: tuple[str, Any]) -> Values:
        picked = outcome_of_column.items()
        columns = {name: values[outcome][part] for name, (outcome, part) in picked}
        return columns | {f"{name}_std_error": errors[key][part] for name, (key, part) in picked}

    by_country = (*CHANGES, "equivalent_variation", "entrants")
    countries = with_errors(**{name: (name, ...) for name in by_country})
    flows = with_errors(
        baseline=("flows", 0), counterfactual=("flows", 1), sellers_ratio=("sellers_ratio", ...)
    )
    links = [
        _links(world, name, root.point, list(draws))
        for name, root in roots.items()
        if name in SCENARIOS
    ]
    cells = _Cells(outcomes, values, errors, reference).rows(list(roots), list(draws))
    tables = {
        "countries": pd.DataFrame({"country": world.countries} | countries),
        "flows": world.link_table(**flows),
        "links": pd.concat(links, ignore_index=True),
        "convergence": _convergence(roots),
        "reconciliation": pd.concat(cells, ignore_index=True),
    }
    if "gains" in values:
        gains = with_errors(
            gains=("gains", ...),
            welfare=("autarky_welfare", ...),
            real_wage=("autarky_real_wage", ...),
        )
        labels = {"country": world.countries, "home_share": values["home_share"]}
        tables["gains"] = pd.DataFrame(labels | gains)
    return tables


def _links(world: World, scenario: str, point: Point, sectors: Sequence[int]) -> pd.DataFrame:
    """The links of the sectors whose firms are drawn."""
    names = ("trade_elasticity", "sellers", "cutoff", "trade_cost", "fixed_cost")
    columns = {name: np.full(world.flows.shape, np.nan) for name in names}
    industries = calibrated_industries(point.problem.economy)
    fixed_cost_change = np.exp(log_fixed_cost(point))
    for k in sectors:
        industry = industries[k]
        barriers = point.barriers[k]
        elasticities = industry.elasticities(barriers)
        columns["trade_elasticity"][k] = np.where(point.flows[k] > 0, elasticities, np.nan)
        columns["sellers"][k] = point.answers[k].sellers * point.mass[k]
        columns["cutoff"][k] = np.exp(industry.log_cutoffs(barriers))
        before_tariff = industry.log_cost + barriers.cost - point.problem.conditions.tariff[k]
        with np.errstate(invalid="ignore"):
            columns["trade_cost"][k] = np.exp(before_tariff - before_tariff.diagonal())
        if isinstance(industry, SelectingIndustry):
            fixed_costs = industry.fixed_costs(world.spending[k], world.tariffs[k])
            known = np.where(industry.can_trade, fixed_costs, np.nan)
            columns["fixed_cost"][k] = known * fixed_cost_change[k]
    finite = {name: np.where(np.isfinite(each), each, np.nan) for name, each in columns.items()}
    table = world.link_table(**finite)
    table.insert(0, "scenario", scenario)
    return table[table["sector"].isin([world.sectors[k] for k in sectors])]


def _convergence(roots: Mapping[str, DrawnRoot]) -> pd.DataFrame:
    rows = [
        convergence_row(name, root.point, Effort(iterations=root.passes))
        for name, root in roots.items()
    ]
    return pd.DataFrame(rows)[["scenario", "iterations", *RESIDUALS[:-1], "walras", "sales"]]


@dataclass(frozen=True, eq=False)
class _Cells:
    """The outcomes on the draws, beside those of `solve`."""

    outcomes: Outcomes
    values: Values
    errors: Values
    reference: Values

    def rows(self, scenarios: Sequence[str], sectors: Sequence[int]) -> Iterator[pd.DataFrame]:
        for k in sectors:
            yield self._of_sector("baseline", "trade_share", k)
        if "autarky" in scenarios:
            yield self._of_countries("baseline", "gains")
        if "counterfactual" not in scenarios:
            return
        if self.outcomes.cut_off:
            yield self._of_countries("counterfactual", "welfare")
            yield self._of_countries("counterfactual", "real_wage")
            return
        for k in sectors:
            yield self._of_sector("counterfactual", "trade_share", k)
        for quantity in CHANGES:
            yield self._of_countries("counterfactual", quantity)
        for k in sectors:
            yield self._of_sector("counterfactual", "sellers_ratio", k)
            if self.outcomes.continuum.models[k].free_entry:
                label = self.outcomes.continuum.world.sectors[k]
                yield self._rows("counterfactual", "sector_entrants", k, label)

    def _of_countries(self, scenario: str, quantity: str) -> pd.DataFrame:
        labels = self.outcomes.continuum.world.sectors
        return self._rows(scenario, quantity, ..., labels[0] if len(labels) == 1 else "")

    def _of_sector(self, scenario: str, quantity: str, k: int) -> pd.DataFrame:
        part = (SCENARIOS.index(scenario), k) if quantity == "trade_share" else k
        is_rough = ~(self.errors[quantity][part] < THIN * self.values[quantity][part])
        if quantity == "sellers_ratio":  # the firms that come or go are fewer still
            is_rough |= ~(self.errors["sellers"] < THIN * self.values["sellers"])[:, k].all(axis=0)
        label = self.outcomes.continuum.world.sectors[k]
        return self._rows(scenario, quantity, part, label, is_rough)

    def _rows(
        self, scenario: str, quantity: str, part: Any, sector: str, is_rough: Bools | bool = False
    ) -> pd.DataFrame:
        simulated = self.values[quantity][part][None]
        std_error = self.errors[quantity][part][None]
        analytic = self.reference[quantity][part][None]
        drawn_level = _level(quantity, simulated)
        analytic_level = _level(quantity, analytic)
        industries = calibrated_industries(self.outcomes.continuum._path.economy)
        accuracy = max(industry.accuracy for industry in industries.values())
        allowed_error = np.hypot(std_error, accuracy * analytic_level)
        is_zero = (drawn_level == 0) & (analytic_level == 0)
        reconciled = Reconciled(
            quantity=quantity.removeprefix("sector_"),
            by="link" if simulated.ndim == 3 else "market",
            simulated=simulated,
            analytic=analytic,
            std_error=std_error,
            p_value=p_values(
                drawn_level,
                analytic_level,
                allowed_error,
                BATCHES,
                is_share=quantity == "trade_share",
            ),
            is_zero=is_zero,
            is_thin=is_rough & ~is_zero,
            allowed_error=allowed_error,
        )
        countries = self.outcomes.continuum.world.countries
        labels = CellLabels(
            sector=sector, markets=countries, sources=countries, scenarios=[scenario]
        )
        return reconciled.rows(labels)


def _level(quantity: str, values: Floats) -> Floats:
    """Gains can be zero or negative, so they are tested as what autarky leaves."""
    return 1 - values if quantity == "gains" else values
