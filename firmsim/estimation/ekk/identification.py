"""Which of EKK's parameters a choice of moments can tell apart.

Simulation noise makes a flat ridge look sloped, so this is settled from the model's form before
any search. Entry depends on θ̃·σ_η alone. Sales within a market depend on θ̃, λ and the variance
of ln(α/η) alone. Only sales in two markets together show the rest.
"""

from collections.abc import Mapping

import numpy as np

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, SALES, STRING, Cells

_STEP = 1e-5


def require_identified(cells: Cells, space: Space, *, fitted_scales: bool) -> None:
    shapes = _shapes_of_sales(cells, fitted_scales)
    ordinary = np.linspace(0.2, 0.7, len(space.free))  # a point with no special property

    def seen(point: Floats) -> Floats:
        return _combinations(space.values(point), cells, shapes)

    slopes = [
        seen(ordinary + move) - seen(ordinary - move) for move in _STEP * np.eye(len(ordinary))
    ]
    rank = np.linalg.matrix_rank(np.array(slopes) / _STEP, tol=1e-6)
    if rank < len(space.free):
        names = ", ".join(parameter.name for parameter in space.free)
        raise InputError(
            f"These moments do not identify {names}: they pin down only {rank} combinations of "
            f"them. {_reason(cells, shapes)} Hold {len(space.free) - rank} more fixed, or add "
            "moments."
        )


def _shapes_of_sales(cells: Cells, fitted_scales: bool) -> int:
    """How many numbers the percentiles give about the one distribution of sales."""
    markets = cells.market[cells.kind == SALES]
    shapes = len(set(cells.group[cells.kind == SALES])) - fitted_scales
    return shapes if len(markets) > fitted_scales * len(set(markets)) else 0


def _sees_two_markets(cells: Cells) -> bool:
    return bool(np.isin(cells.kind, (HOME_SALES, INTENSITY)).any())


def _sees_entry(cells: Cells) -> bool:
    return bool((cells.kind >= STRING).any()) and len(cells.at.markets) > 1


def _combinations(values: Mapping[str, float], cells: Cells, shapes: int) -> Floats:
    shape, reach = values["theta_tilde"], values["lambda"]
    demand, entry = values["sigma_alpha"], values["sigma_eta"]
    covariance = values["rho"] * demand * entry
    if _sees_two_markets(cells):
        return np.array([shape, reach, demand, entry, covariance])
    of_sales = np.array([shape, reach, demand**2 + entry**2 - 2 * covariance])
    # Each percentile depends on all three, each in its own way.
    mixtures = np.vander(np.arange(2.0, 2 + min(shapes, 3)), 3) @ of_sales
    return np.append(mixtures, shape * entry * _sees_entry(cells))


def _reason(cells: Cells, shapes: int) -> str:
    if _sees_two_markets(cells):
        return "rho means nothing when sigma_alpha or sigma_eta is zero."
    return (
        "With no home sales, strings and mean_markets show theta_tilde × sigma_eta alone, and "
        f"these sales percentiles give {min(shapes, 3)} of the 3 numbers that would show "
        "theta_tilde, lambda and the variance of log sales' shock."
    )
