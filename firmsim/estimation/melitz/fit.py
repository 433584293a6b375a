"""Least squares on log flows subject to market clearing, and its standard errors."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import least_squares

from firmsim.arrays import Bools, Floats
from firmsim.errors import ConvergenceError
from firmsim.estimation.melitz.flows import COUNTRIES, SHAPE, SLOPE, MelitzFlows

ETA_RANGE = (0.01, 100.0)
# The weight on the constraints in each round. A soft start lets the first round travel far.
_PENALTIES = (3.0, 10.0, 30.0, 30.0, 100.0, 100.0, 300.0, 300.0, *[1000.0] * 12)
_CLEARED = 1e-8
_MOST_EVALUATIONS = 800
_AT_BOUND = 1e-6


@dataclass(frozen=True, eq=False)
class MelitzSolution:
    point: Floats
    residuals: Floats  # observed less fitted log flows, on open links
    clearing_error: float
    evaluations: int

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals)


class MelitzProblem:
    """Flows fix only ratios of fixed costs, so one more constraint sets the source costs' scale."""

    def __init__(self, model: MelitzFlows) -> None:
        self.model = model
        count = len(model.flows)
        size = COUNTRIES + 2 * count
        self.observed = np.log(model.flows[model.open])
        self.free = np.ones(size, bool)
        self.free[SLOPE] = model.distance_elasticity is None
        self.lower = np.full(size, -np.inf)
        self.upper = np.full(size, np.inf)
        self.lower[SHAPE], self.upper[SHAPE] = np.log(ETA_RANGE)
        self.lower[model.borders] = 0.0
        self._scale = np.zeros(size)  # times a point, the mean log source cost, which is held at 0
        self._scale[model.sources] = 1 / count

    def solve(self, start: Floats) -> MelitzSolution:
        """The augmented Lagrangian method: each round shifts the constraints by what is left."""
        point = np.clip(start, self.lower + 1e-3, self.upper - 1e-3)
        evaluations = 0
        multipliers = np.zeros(len(self.model.flows) + 1)
        for penalty in _PENALTIES:
            point, used, finished = self._round(point, penalty, multipliers / penalty**2)
            evaluations += used
            errors, violations = self._conditions(point)
            multipliers = multipliers + penalty**2 * violations
            clearing_error = float(np.abs(violations).max())
            if finished and penalty == _PENALTIES[-1] and clearing_error < _CLEARED:
                return MelitzSolution(
                    point=point,
                    residuals=-errors,
                    clearing_error=clearing_error,
                    evaluations=evaluations,
                )
            if evaluations > _MOST_EVALUATIONS:
                break
        raise ConvergenceError(
            f"The Melitz fit did not converge. It stopped at theta {self.model.theta(point):.4g}"
            f"{self._drift(point)}. {self.remedy}"
        )

    @property
    def remedy(self) -> str:
        if self.model.distance_elasticity is None:
            return "Hold distance_elasticity fixed (BHR use 0.27), or give flows with tariffs."
        return (
            "Distance fixes theta times distance_elasticity, and theta must exceed sigma − 1: try "
            "another distance_elasticity or sigma, or more starts."
        )

    @staticmethod
    def _drift(point: Floats) -> str:
        eta = np.exp(point[SHAPE])
        if 0.1 < eta < 20:
            return ""
        return ", heading for " + ("its bound of sigma − 1" if eta < 1 else "infinity")

    def _round(self, start: Floats, penalty: float, shift: Floats) -> tuple[Floats, int, bool]:
        def placed(values: Floats) -> Floats:
            point = start.copy()
            point[self.free] = values
            return point

        def errors(values: Floats) -> Floats:
            fit, violations = self._conditions(placed(values))
            return np.concatenate([fit, penalty * (violations + shift)])

        # scipy is shown the problem rotated so that all the error is in the first row. The steps
        # are the same, but it factorises a row for each parameter, not for each link.
        def rotated_errors(values: Floats) -> Floats:
            return np.append(np.linalg.norm(errors(values)), np.zeros(len(values)))

        def rotated_slopes(values: Floats) -> Floats:
            fit, violations = self._slopes(placed(values))
            slopes = np.vstack([fit, penalty * violations])[:, self.free]
            both = np.vstack([errors(values), slopes.T]).T
            # The blocked QR, several times faster than the usual one on so tall a matrix.
            factors = linalg.lapack.dgeqrt(min(16, len(values)), both, overwrite_a=True)[0]
            triangle = np.triu(factors[: len(values) + 1])
            return np.asarray(np.copysign(1.0, triangle[0, 0]) * triangle[:, 1:])

        found = least_squares(
            rotated_errors,
            start[self.free],
            jac=rotated_slopes,
            bounds=(self.lower[self.free], self.upper[self.free]),
            ftol=1e-12 if penalty == _PENALTIES[-1] else 1e-6,
            xtol=1e-11,
            gtol=1e-10,
            max_nfev=200,
        )
        return placed(found.x), found.nfev, found.success

    def _conditions(self, point: Floats) -> tuple[Floats, Floats]:
        """Fitted less observed log flows, and the constraints' violations."""
        log_flows = self.model.log_flows(point)
        violations = np.append(self.model.excess_sales(log_flows), self._scale @ point)
        return log_flows[self.model.open] - self.observed, violations

    def _slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The derivatives of both `_conditions`, by parameter."""
        slopes = self.model.flow_slopes(point)
        clearing = self.model.sales_slopes(self.model.log_flows(point), slopes)
        return slopes[self.model.open], np.vstack([clearing, self._scale])

    def at_bound(self, point: Floats) -> Bools:
        return np.asarray(np.minimum(point - self.lower, self.upper - point) < _AT_BOUND)

    def sensitivity(self, point: Floats) -> Floats | None:
        """[parameter, open link]: how each log flow moves the estimates. None if not identified.

        Output and spending are sums of the same flows, so a flow also acts through them.
        """
        moving = self.free & ~self.at_bound(point)
        fit, constraints = (slopes[:, moving] for slopes in self._slopes(point))
        fit_by_totals, constraints_by_totals = self._through_totals(point)
        sizes = np.linalg.norm(np.vstack([fit, constraints]), axis=0)
        sizes = np.maximum(sizes, 1e-3 * np.median(sizes))  # so a dead column stays dead
        fit = fit / sizes
        constraints = constraints[1:] / sizes  # one market clears if all the others do

        # The parameters are identified if every move that keeps the constraints changes the fit.
        feasible = linalg.null_space(constraints)
        strengths = linalg.svdvals(fit @ feasible)
        if len(strengths) < feasible.shape[1] or strengths[-1] < 1e-5 * strengths[0]:
            return None

        # At given totals, a flow moves the estimates by least squares among those moves.
        at_given_totals = feasible @ np.linalg.pinv(fit @ feasible)
        # A total moves them to clear markets again, and then to refit what both have disturbed.
        to_clear = -np.linalg.pinv(constraints) @ constraints_by_totals[1:]
        to_refit = at_given_totals @ (fit_by_totals + fit @ to_clear)
        in_all = at_given_totals + (to_clear - to_refit) @ self._totals()
        found = np.zeros((len(point), len(self.observed)))
        found[moving] = in_all / sizes[:, None]
        return found

    def _through_totals(self, point: Floats) -> tuple[Floats, Floats]:
        """The conditions' derivatives by each country's log output, then its log spending."""
        model = self.model
        count = len(model.flows)
        own = np.eye(count)
        by_output = model.through_price_index(point, np.broadcast_to(own, (count, count, count)))
        by_spending = np.broadcast_to(own[:, None], (count, count, count))
        slopes = np.dstack([by_output, by_spending])
        clearing = model.sales_slopes(model.log_flows(point), slopes)
        clearing[:, :count] -= own - model.flows.sum(axis=0)
        return slopes[model.open], np.vstack([clearing, np.zeros(2 * count)])

    def _totals(self) -> Floats:
        """[total, open link]: a link's share of its source's output and market's spending."""
        flows = self.model.flows
        gross = self.model.gross
        market, source = np.nonzero(self.model.open)
        links = np.arange(len(market))
        shares = np.zeros((2 * len(flows), len(links)))
        shares[source, links] = (flows / flows.sum(axis=0))[market, source]
        shares[len(flows) + market, links] = (gross / gross.sum(axis=1)[:, None])[market, source]
        return shares
