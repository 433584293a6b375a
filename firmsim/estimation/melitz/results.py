"""What follows from a Melitz fit: parameters, the costs that fit exactly, and their sellers."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from firmsim.arrays import Floats
from firmsim.estimation.links.cross_section import CrossSection
from firmsim.estimation.melitz.flows import SHAPE, MelitzFlows
from firmsim.models.melitz import Melitz
from firmsim.models.seller_counts import NOMINAL_FIRMS

_PERCENTILES = (50, 75, 90, 95)


def parameter_values(model: MelitzFlows, countries: tuple[str, ...], point: Floats) -> pd.Series:
    source, destination, _ = model.log_costs(point)
    theta = model.theta(point)
    names = [f"{side}_cost_{name}" for side in ("source", "destination") for name in countries]
    with np.errstate(over="ignore"):
        values = [theta, model.slope(point) / theta, *np.exp(source), *np.exp(destination)]
    return pd.Series(values, ["theta", "distance_elasticity", *names])


def exact_log_costs(model: MelitzFlows, point: Floats) -> Floats:
    """Costs that fit every flow. Each market's scale is free, so it makes the residuals least."""
    eta = np.exp(point[SHAPE])
    fitted = model.log_costs(point).link
    # A flow falls with its fixed cost at the rate η.
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = fitted + (model.log_flows(point) - np.log(model.flows)) / eta
    exact = np.where(model.open, exact, -np.inf)
    # The least squares slope of fitted on exact costs, in levels: Σ fitted × exact / Σ exact².
    log_scale = logsumexp(fitted + exact, axis=1) - logsumexp(2 * exact, axis=1)
    return np.where(model.open, exact + log_scale[:, None], np.inf)


def fixed_cost_table(model: MelitzFlows, trade: CrossSection, point: Floats) -> pd.DataFrame:
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = np.exp(model.log_costs(point).link)
        total = np.exp(exact_log_costs(model, point))
        return trade.link_table(
            flow=trade.flows,
            fitted_flow=np.exp(model.log_flows(point)) * trade.flows.sum(),
            iceberg=np.exp(model.slope(point) / model.theta(point) * model.log_distance),
            fitted_cost=fitted,
            residual_cost=total - fitted,
            fixed_cost=total,
        )


def sellers_table(model: MelitzFlows, trade: CrossSection, point: Floats) -> pd.DataFrame:
    """The sellers at the exact costs, as a table that a World reads.

    Mean sales are in proportion to the fixed cost (BHR, eq. 14). Flows give only ratios of costs,
    so there are as many home sellers in all as a sector has where nothing is counted.
    """
    with np.errstate(divide="ignore"):
        log_sellers = np.log(model.flows) - exact_log_costs(model, point)
    at_home = Melitz.home_sellers_share * NOMINAL_FIRMS
    sellers = at_home * np.exp(log_sellers - logsumexp(log_sellers.diagonal()))
    table = trade.link_table(firms=sellers)
    if "sector" in trade.links.table:
        table.insert(2, "sector", trade.links.table["sector"].iloc[0])
    return table[table["firms"] > 0]


def productivity_percentiles(theta: float) -> pd.DataFrame:
    """Entrants' productivity over the lowest possible, as in BHR's Table 4."""
    table = pd.DataFrame({"percentile": _PERCENTILES})
    return table.assign(productivity=(1 - table["percentile"] / 100) ** (-1 / theta))
