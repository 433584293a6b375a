"""What follows from a Melitz fit: parameters, and the costs that fit exactly."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from firmsim.arrays import Floats
from firmsim.estimation.links.cross_section import CrossSection
from firmsim.estimation.melitz.flows import SHAPE, MelitzFlows

_PERCENTILES = (50, 75, 90, 95)


def parameter_values(model: MelitzFlows, countries: tuple[str, ...], point: Floats) -> pd.Series:
    source, destination, _ = model.log_costs(point)
    theta = model.theta(point)
    names = [f"{side}_cost_{name}" for side in ("source", "destination") for name in countries]
    with np.errstate(over="ignore"):
        values = [theta, model.slope(point) / theta, *np.exp(source), *np.exp(destination)]
    return pd.Series(values, ["theta", "distance_elasticity", *names])


def fixed_cost_table(model: MelitzFlows, trade: CrossSection, point: Floats) -> pd.DataFrame:
    """Costs that fit every flow. Each market's scale is free, so it makes the residuals least."""
    eta = np.exp(point[SHAPE])
    fitted = model.log_costs(point).link
    log_flows = model.log_flows(point)
    # A flow falls with its fixed cost at the rate η.
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = fitted + (log_flows - np.log(model.flows)) / eta
    exact = np.where(model.open, exact, -np.inf)
    # The least squares slope of fitted on exact costs, in levels: Σ fitted × exact / Σ exact².
    log_scale = logsumexp(fitted + exact, axis=1) - logsumexp(2 * exact, axis=1)
    exact += log_scale[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.where(model.open, np.exp(exact), np.inf)
        return trade.link_table(
            flow=trade.flows,
            fitted_flow=np.exp(log_flows) * trade.flows.sum(),
            iceberg=np.exp(model.slope(point) / model.theta(point) * model.log_distance),
            fitted_cost=np.exp(fitted),
            residual_cost=total - np.exp(fitted),
            fixed_cost=total,
        )


def productivity_percentiles(theta: float) -> pd.DataFrame:
    """Entrants' productivity over the lowest possible, as in BHR's Table 4."""
    table = pd.DataFrame({"percentile": _PERCENTILES})
    return table.assign(productivity=(1 - table["percentile"] / 100) ** (-1 / theta))
