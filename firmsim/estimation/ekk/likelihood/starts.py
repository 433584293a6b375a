"""From a start to the Pareto's summit: first on a small part of the data, then on all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmsim.arrays import Floats
from firmsim.estimation.ekk.likelihood.form import Form
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.parameters import starting_forms
from firmsim.estimation.ekk.likelihood.ranks import FORM, Mesh, RankGrid, form_of
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.estimation.ekk.likelihood.restriction import Restriction
from firmsim.estimation.ekk.likelihood.search import (
    Quadratic,
    Summit,
    climb,
    climb_holding,
    measured_at,
)

_PILOT_MARKETS = 8
_PILOT_SELLERS = 1000  # in the second market, which limits what two markets together can show
_FEWEST_SELLERS = 10


def pareto_summit(
    likelihood: Likelihood, records: Records, restriction: Restriction, starts: Sequence[Form]
) -> tuple[Summit, list[float]]:
    """The summit, and the pilot's log likelihood from each start. `records` are not merged."""
    popular = np.argsort(-records.sellers, kind="stable")[:_PILOT_MARKETS]
    share = min(_PILOT_SELLERS / records.sellers[popular[1]], 1.0)
    if share < 1:
        popular = popular[records.sellers[popular] * share >= 3 * _FEWEST_SELLERS]
    pilot = replace(likelihood, records=records.part(popular, share).merged(), rough=True)
    ends = [_pilot_summit(pilot, restriction, start) for start in starts]
    if not any(end.converged for end in ends):
        # From a wild start the search can meet a limit of the mesh that the data do not want.
        (usual,) = starting_forms({}, 1, restriction.held)
        if usual not in starts:
            ends.append(_pilot_summit(pilot, restriction, usual))
    best = max(ends, key=lambda end: (end.converged, end.value))
    near = measured_at(likelihood, _with_markets(likelihood.records, form_of(best.point)))
    summit = climb(likelihood, near, restriction)
    if summit.runs_to_infinity:
        # Far from the summit, the steps can slide along the ridge to its end. So climb across it.
        across = climb_holding(likelihood, summit, "q", starts[0].q, settled=1.0)
        summit = climb(likelihood, measured_at(likelihood, across.point), restriction)
    return summit, [end.value for end in ends]


def _pilot_summit(pilot: Likelihood, restriction: Restriction, start: Form) -> Summit:
    point = _with_markets(pilot.records, restriction.form(restriction.coordinates(start)))
    # At first, each sale is taken to bring one unit of information on all that it depends on.
    sellers = pilot.records.sellers
    information = np.diag(np.concatenate([np.full(FORM, sellers.sum()), sellers, sellers]))
    near = Quadratic(pilot(point, pilot.mesh(point)), information)
    rough = climb(pilot, near, restriction, settled=0.5, far=True)
    if not rough.converged:
        return rough
    return climb(pilot, measured_at(pilot, rough.point), restriction, settled=0.01)


def _with_markets(records: Records, form: Form) -> Floats:
    """The point that gives each market's sellers and mean log sales."""
    sellers = records.sellers
    popularity = np.log(sellers)
    # Among a market's sellers the depth is Exp(1).
    depths = -np.log1p(-(np.arange(200) + 0.5) / 200)
    mean_size = form.size(depths).mean()
    log_sales = records.firms.log_sales * records.firms.weight[records.firm]
    levels = np.bincount(records.firms.market, log_sales) / sellers - mean_size
    point = np.concatenate([form, popularity, levels])

    # A threshold hides some sellers. The search corrects the levels for that.
    grid = RankGrid(records, 0.0, point, Mesh.of(point).rough())
    recorded = grid.listed @ np.exp(grid.log_firms)
    hidden = np.clip(np.log(sellers / np.maximum(recorded, 1e-9)), 0, 3)
    return np.concatenate([form, popularity + hidden, levels])
