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
from firmsim.estimation.ekk.cells import HOME_SALES, INTENSITY, SALES, MomentCells

_STEP = 1e-5


def is_identified(cells: MomentCells, space: Space, *, fitted_scales: bool) -> bool:
    return _combinations_seen(cells, space, fitted_scales) == len(space.free)


def require_identified(
    cells: MomentCells, space: Space, *, fitted_scales: bool, has_means: bool
) -> None:
    """`has_means` says whether the percentiles are over their markets' means."""
    identified = _combinations_seen(cells, space, fitted_scales)
    free = [parameter.name for parameter in space.free]
    if identified == len(free):
        return
    remedy = f"Hold at least {len(free) - identified} more fixed, or add moments."
    with_means = _combinations_seen(cells, space, False) if has_means else identified
    if with_means == len(free):
        remedy += (
            ' Or set scale = "mean", which identifies them from the levels of the percentiles.'
        )
    elif with_means > identified:
        remedy += (
            f' Or set scale = "mean", which uses the levels of the percentiles too, and hold '
            f"only {len(free) - with_means}."
        )
    if not _sees_two_markets(cells) and len(free) > 2:
        remedy += (
            " The shape of sales seldom shows theta_tilde or lambda well enough for a search to "
            "end, so hold both and rho. The French estimates are 2.46, 0.91 and -0.65."
        )
    raise InputError(
        f"These moments do not identify {', '.join(free)}: they pin down only {identified} "
        f"combinations of them. {_reason(cells, _shapes_of_sales(cells, fitted_scales))} {remedy}"
    )


def _combinations_seen(cells: MomentCells, space: Space, fitted_scales: bool) -> int:
    shapes = _shapes_of_sales(cells, fitted_scales)
    ordinary = np.linspace(0.2, 0.7, len(space.free))  # a point with no special property

    def seen(point: Floats) -> Floats:
        return _combinations(space.values(point), cells, shapes)

    moves = _STEP * np.eye(len(ordinary))
    rises = np.array([seen(ordinary + move) - seen(ordinary - move) for move in moves])
    return int(np.linalg.matrix_rank(rises / _STEP, tol=1e-6))


def _shapes_of_sales(cells: MomentCells, fitted_scales: bool) -> int:
    """How many numbers the percentiles and top shares give about the one distribution of sales."""
    markets = cells.market[cells.kind == SALES]
    percentiles = len(set(cells.group[cells.kind == SALES]))
    top_shares = len(set(cells.group[cells.is_top_share]))
    if not fitted_scales:
        return percentiles + top_shares
    # A market's scale takes up one of its percentiles, so only the ratios of several count.
    some_market_has_several = len(markets) > len(set(markets))
    return top_shares + (percentiles - 1 if some_market_has_several else 0)


def _sees_two_markets(cells: MomentCells) -> bool:
    return bool(np.isin(cells.kind, (HOME_SALES, INTENSITY)).any())


def _sees_entry(cells: MomentCells) -> bool:
    return bool(cells.is_entry.any()) and len(cells.at.markets) > 1


def _combinations(values: Mapping[str, float], cells: MomentCells, shapes: int) -> Floats:
    """The functions of the parameters on which these cells depend."""
    theta_tilde = values["theta_tilde"]
    lambda_ = values["lambda"]
    sigma_alpha = values["sigma_alpha"]
    sigma_eta = values["sigma_eta"]
    covariance = values["rho"] * sigma_alpha * sigma_eta
    if _sees_two_markets(cells):
        return np.array([theta_tilde, lambda_, sigma_alpha, sigma_eta, covariance])
    shock_variance = sigma_alpha**2 + sigma_eta**2 - 2 * covariance  # of ln(α/η)
    # Each percentile depends on all three, each in its own way: any independent mixes will do.
    mixes = np.vander(np.arange(2.0, 2 + min(shapes, 3)), 3)
    of_sales = mixes @ np.array([theta_tilde, lambda_, shock_variance])
    of_entry = theta_tilde * sigma_eta if _sees_entry(cells) else 0.0
    return np.append(of_sales, of_entry)


def _reason(cells: MomentCells, shapes: int) -> str:
    if _sees_two_markets(cells):
        return "rho means nothing when sigma_alpha or sigma_eta is zero."
    return (
        "With no home sales, strings and mean_markets show theta_tilde × sigma_eta alone, and "
        f"these moments of sales give {min(shapes, 3)} of the 3 numbers that would show "
        "theta_tilde, lambda and the variance of log sales' shock."
    )
