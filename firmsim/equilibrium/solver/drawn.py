"""The same equations, with some sectors answered by drawn firms.

Sums over drawn firms jump, and have no useful slopes of their own. So each pass shifts the smooth
answer until it matches the draws, and steps by its slopes. The draws alone decide where the search
stops.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.equilibrium.solver.equations import Point, evaluate
from firmsim.industries.base import Answer
from firmsim.industries.closed_form import ClosedForm

Answers = Mapping[int, Answer]  # by the position of the sector
UNOPENED = -200.0  # the log share of a link that has no trade yet, so that a shift can open it


def answered_by_gravity(point: Point, sigmas: Mapping[int, float]) -> Point:
    """The same equilibrium, in which these sectors have a `ClosedForm` that draws can shift."""
    before = point.problem.economy
    structure = before.structure
    industries = dict(structure.industries)
    for k, sigma in sigmas.items():
        log_shares = np.maximum(before.log_shares[k], UNOPENED)
        industries[k] = ClosedForm(
            sigma=sigma,
            epsilon=float(structure.epsilon[k, 0]),
            eta=float(structure.eta[k, 0]),
            log_shares=np.where(before.can_trade[k], log_shares, -np.inf),
            access=structure.access[k],
            profit=structure.profit[k],
        )
    structure = replace(structure, industries=dict(sorted(industries.items())))
    economy = replace(before, structure=structure)
    unknowns = np.zeros(economy.active.shape)
    for part, known in zip(economy.split(unknowns), before.split(point.unknowns), strict=True):
        part[:] = known
    shares = before.share_changes(point.unknowns)
    economy.share_rows(unknowns)[:] = shares[:, economy.has_industry[:, 0]]
    by_gravity = evaluate(replace(point.problem, economy=economy, offset=0.0), unknowns)
    return matching(by_gravity, {k: point.answers[k] for k in sigmas if k in point.answers})


def with_sellers_held(point: Point, sectors: list[int]) -> Point:
    """The same equilibrium, in which these sectors' flows move with their sellers' prices alone."""
    economy = point.problem.economy
    sigmas = {k: economy.structure.industries[k].sigma for k in sectors}
    epsilon = economy.structure.epsilon.copy()
    eta = economy.structure.eta.copy()
    for k, sigma in sigmas.items():
        epsilon[k] = sigma - 1
        eta[k] = 0.0
    structure = replace(economy.structure, epsilon=epsilon, eta=eta)
    problem = replace(point.problem, economy=replace(economy, structure=structure))
    return matching(answered_by_gravity(replace(point, problem=problem), sigmas), point.answers)


def with_entry_in_advance(point: Point) -> Point:
    """The same equilibrium, in which the potential firms are given, whatever they then earn."""
    entry = point.problem.entry
    given = replace(
        entry, response=np.zeros_like(entry.response), anchor=point.log_mass, in_advance=True
    )
    return evaluate(replace(point.problem, entry=given), point.unknowns)


def matching(point: Point, drawn: Answers) -> Point:
    """The same unknowns, where the sectors answer as their drawn firms did at `point.barriers`."""
    shifts = {k: answer.less(point.smooth_answers[k]) for k, answer in drawn.items()}
    return evaluate(replace(point.problem, shifts=shifts, offset=0.0), point.unknowns)


def with_own_sales(matched: Point) -> Point:
    """Each industry's sales, access and profit set to what its firms report.

    An industry can lose its last seller, and its log sales are then beyond any linear step.
    """
    economy = matched.problem.economy
    unknowns = matched.unknowns.copy()
    economy.split(unknowns).sales[:] -= economy.split(matched.residual).sales
    economy.share_rows(unknowns)[:] -= economy.share_rows(matched.residual)
    return evaluate(matched.problem, unknowns)


def log_price_gaps(point: Point) -> Floats:
    """[sector, market]: how far each price index is above the one that its sellers make."""
    economy = point.problem.economy
    scale = 1 + economy.structure.eta * economy.has_industry
    return economy.split(point.residual).price * scale


def money_gaps(point: Point) -> Floats:
    """[country]: the largest gap in its payments, budget, factor markets, sales or prices."""
    gaps = [
        abs(point.receipts - point.outlays),
        abs(point.walras) * point.income,
        abs(point.factor_demand - point.factor_income).sum(axis=0),
        abs(point.flows.sum(axis=1) - point.sales).sum(axis=0),
        (abs(log_price_gaps(point)) * point.spending).sum(axis=0),
    ]
    return np.asarray(np.nan_to_num(np.max(gaps, axis=0), nan=np.inf))
