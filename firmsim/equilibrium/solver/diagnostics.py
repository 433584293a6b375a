"""The evidence that a point is an equilibrium."""

from typing import Any

import numpy as np

from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.failure import market_name
from firmsim.equilibrium.solver.newton import Effort


def convergence_row(scenario: str, point: Point, effort: Effort) -> dict[str, Any]:
    """One row of the convergence table."""
    economy = point.problem.economy
    closed = point.problem.entry.closed
    errors = np.abs(point.residual)
    prices, sales, factors, payments = economy.split(errors)
    row, country = np.unravel_index(np.argmax(errors), errors.shape)
    # An open industry must break even. A closed one need only not be profitable.
    gaps = np.where(closed, np.maximum(point.profit_gap, 0), np.abs(point.profit_gap))
    return {
        "scenario": scenario,
        "prices": float(prices.max()),
        "sales": float(economy.share_rows(errors).max(initial=sales.max())),
        "factors": float(factors.max()),
        "payments": float(payments.max()),
        "entry": float(gaps.max()),
        "walras": float(np.abs(point.walras).max()),
        "worst_market": market_name(economy, int(row), int(country)),
        "closed_industries": int(closed.sum()),
        "steps": effort.steps,
        "iterations": effort.iterations,
    }
