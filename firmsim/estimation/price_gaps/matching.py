"""Matching simulated gaps to observed ones, and the sampling error of doing so."""

from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats, ratio
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.core.smm import MomentProblem
from firmsim.estimation.links.source_effects import CostEquation
from firmsim.estimation.price_gaps.statistics import price_gaps, regression_line, uncorrected
from firmsim.estimation.price_gaps.survey import SimulatedGaps, Survey

MOMENTS = {"mean_gap": ["mean_gap"], "regression": ["intercept", "slope"]}
_RESAMPLES = 1000  # for the weighting matrix
# For comparing the data's goods with the model's:
_HALVES = 100
_MODEL_SURVEYS = 12


@dataclass(frozen=True, eq=False)
class GapMethod:
    """The whole estimator, from flows and gaps, so that the bootstrap repeats every step."""

    equation: CostEquation
    survey: Survey
    order: int
    moments: str
    simulations: int
    root: Floats  # of the weighting matrix

    def problem(self, log_ratios: Floats, gaps: Floats, rng: np.random.Generator) -> MomentProblem:
        """Observed against simulated moments (Simonovska and Waugh 2010, equations 14 and 15)."""
        geography = self.equation.geography(log_ratios)
        simulated = SimulatedGaps(self.survey, geography, rng, self.simulations)
        panels = self.simulations if self.moments == "regression" else 1
        shares = self.survey.draw_shares(geography, rng, panels)
        return MomentProblem(
            lambda values: self._moments(shares, simulated(values["theta"])),
            self._moments(self.survey.shares(log_ratios), gaps),
            [Parameter("theta", start=5.0, lower=0.0)],
            root=self.root,
            step=0.01,  # gaps are continuous in θ
            tolerance=1e-5,
        )

    def _moments(self, shares: Floats, gaps: Floats) -> Floats:
        if self.moments == "regression":
            return np.asarray(regression_line(shares, gaps[self.order - 1]).mean(axis=1))
        return np.array([gaps[self.order - 1].mean()])


@dataclass(frozen=True, eq=False)
class SurveyBootstrap:
    """A new survey and new gravity residuals at the estimate, fitted with new simulations.

    The paper resamples pairs' residuals. But all pairs share the same few goods, so they are far
    from independent, and intervals made that way are too narrow.
    """

    method: GapMethod
    theta: float
    mean_gaps: Floats  # [order], in the model at θ
    inflation: Floats  # [order]

    @classmethod
    def at(
        cls, method: GapMethod, theta: float, log_prices: Floats, rng: np.random.Generator
    ) -> "SurveyBootstrap":
        """Real goods are less alike than the model's, so a real survey has more sampling error.

        Halving the goods at random measures how much more, and each draw is stretched by that.
        """
        survey = method.survey
        geography = method.equation.geography(method.equation.log_ratios)
        model_draws = survey.draw_prices(geography, rng, _MODEL_SURVEYS)
        model_prices = [draws.log_prices(theta) for draws in model_draws]
        spreads = _spread_over_halves(
            survey, np.concatenate([log_prices[None], *model_prices]), rng
        )
        data_spread = spreads[:, 0]
        model_spreads = spreads[:, 1:]
        typical_spread = np.sqrt(np.mean(model_spreads**2, axis=1))
        excess = ratio(data_spread, typical_spread, 1.0)
        # A spread within the range of the model's own surveys is no evidence against the model.
        unusual = data_spread > model_spreads.max(axis=1)
        inflation = np.where(unusual, excess, 1.0)

        model_gaps = SimulatedGaps(survey, geography, rng, method.simulations)(theta)
        return cls(method, theta, model_gaps.mean(axis=(1, 2)), inflation)

    def __call__(self, rng: np.random.Generator) -> dict[str, float]:
        equation = self.method.equation
        survey = self.method.survey
        geography = equation.geography(equation.log_ratios)
        residuals = equation.residuals
        noise = rng.choice(residuals, len(residuals)) * equation.residual_inflation
        log_ratios = survey.disturbed(geography, noise)

        gaps = SimulatedGaps(survey, geography, rng, panels=1)(self.theta)
        # This survey's mean gap over the model's. Stretching raises it to the power `inflation`.
        luck = np.maximum(ratio(gaps.mean(axis=(1, 2)), self.mean_gaps, 1.0), 1e-3)
        stretch = luck ** (self.inflation - 1)
        gaps = gaps * stretch[:, None, None]

        problem = self.method.problem(log_ratios, gaps, rng)
        fit = problem.fit({"theta": self.theta}, strict=False)
        moments = dict(zip(MOMENTS[self.method.moments], problem.data, strict=True))
        return fit.values | moments | uncorrected(survey.shares(log_ratios), gaps)


def _spread_over_halves(survey: Survey, log_prices: Floats, rng: np.random.Generator) -> Floats:
    """[order, panel]: the mean gap's standard deviation over random halves of the goods."""
    goods = len(survey.priced)
    means = []
    for _ in range(_HALVES):
        half = rng.permutation(goods)[: (goods + 1) // 2]
        gaps = price_gaps(log_prices[:, half], survey.priced[half])[:, :, survey.pairs]
        compared = np.isfinite(gaps)  # a pair may have no goods in this half
        means.append(ratio(np.sum(gaps, axis=2, where=compared), compared.sum(axis=2)))
    return np.asarray(np.nanstd(means, axis=0))


def line_covariance(shares: Floats, gaps: Floats, rng: np.random.Generator) -> Floats:
    """The paper's Ω (eq. 16 and 17): intercept and slope when residuals are resampled."""
    intercept, slope = regression_line(shares, gaps)
    residuals = shares - intercept - slope * gaps
    moves = np.array(
        [regression_line(rng.choice(residuals, len(gaps)), gaps) for _ in range(_RESAMPLES)]
    )
    return np.asarray(moves.T @ moves / _RESAMPLES)
