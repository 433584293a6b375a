"""The distribution of sales over their mean, which under the Pareto is the same in every market."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, ndtr

from firmsim.arrays import Floats
from firmsim.estimation.ekk import integrals
from firmsim.estimation.ekk.likelihood.form import DepthSteps, Form
from firmsim.models.ekk import EKK

LEAST_SHOCK = 0.1  # narrower shocks are widened to this, or every grid would have to be very fine
# The table runs from a chance of e^−16 below it to one of e^−32 above.
_LOW_TAIL = 16.0
_HIGH_TAIL = 32.0


def smoothed(model: EKK) -> EKK:
    loading = model.rho * model.sigma_alpha
    own = model.sigma_alpha * math.sqrt(1 - model.rho**2)
    least_sigma_eta = LEAST_SHOCK * model.q
    if own >= LEAST_SHOCK and model.sigma_eta >= least_sigma_eta:
        return model
    sigma_alpha = math.hypot(loading, max(own, LEAST_SHOCK))
    return EKK(
        theta_tilde=model.theta_tilde,
        lambda_=model.lambda_,
        sigma_alpha=sigma_alpha,
        sigma_eta=max(model.sigma_eta, least_sigma_eta),
        rho=loading / sigma_alpha,
    )


def stepped(step: float) -> float:
    """A step that stays the same while the parameters move a little, so that slopes are clean."""
    return float(2 ** (math.floor(3 * math.log2(step)) / 3))


class SalesDistribution:
    """A point in it is its log odds: the log of the sellers below over the sellers above."""

    def __init__(self, model: EKK) -> None:
        self.model = smoothed(model)
        names = ("q", "sigma_alpha", "sigma_eta", "rho")
        values = {name: getattr(self.model, name) for name in names}
        self.form = Form.of(values | {"lambda": model.lambda_, "thinning": 0.0})
        # The form's sizes are measured from a seller of depth 1.
        self.offset = float(integrals.log_size(self.model, np.ones(1))[0])

        sd = math.hypot(self.form.common, self.form.own)
        step = stepped(min(0.7 * sd, 0.5))
        law = self.form.law(DepthSteps(step, step), deepest=_HIGH_TAIL + 10)
        chance = np.exp(law.log_weight - law.depth)
        centres = self.offset + law.size + self.form.common * self.form.spread
        below_reach = np.sqrt(2 * np.maximum(_LOW_TAIL + np.log(law.depth.clip(max=1)), 0))
        above_reach = np.sqrt(2 * np.maximum(_HIGH_TAIL - law.depth, 0))
        lowest = np.min((centres - sd * below_reach)[below_reach > 0])
        highest = np.max((centres + sd * above_reach)[above_reach > 0])
        nodes = step / 2 * np.arange(math.floor(2 * lowest / step), 2 * highest / step)

        z = (nodes[:, None] - centres) / sd
        log_odds = np.log(ndtr(z) @ chance) - np.log(ndtr(-z) @ chance)
        sales_below = ndtr(z - sd) @ (chance * np.exp(centres + sd**2 / 2))
        self.range = (float(log_odds[0]), float(log_odds[-1]))
        self._log_sales = CubicSpline(log_odds, nodes)
        self._log_sales_below = CubicSpline(log_odds, np.log(sales_below))

    def log_sales(self, log_odds: Floats) -> Floats:
        return np.asarray(self._log_sales(np.clip(log_odds, *self.range)))

    def sales_below(self, log_odds: Floats) -> Floats:
        """The share of all sales that smaller sellers make."""
        return np.asarray(np.exp(self._log_sales_below(np.clip(log_odds, *self.range))))

    def log_recorded_mean(self, cutoff: Floats) -> Floats:
        """Of the sellers above a cutoff, which is in log odds too."""
        return np.asarray(np.log((1 - self.sales_below(cutoff)) / expit(-cutoff)))

    def top_share(self, cutoff: Floats, top: Floats) -> Floats:
        """The share of the sales above the cutoff that the `top` share of those sellers make."""
        return (1 - self.sales_below(above(cutoff, 1 - top))) / (1 - self.sales_below(cutoff))


def above(cutoff: Floats, fraction: Floats) -> Floats:
    """The log odds, among all sellers, of a percentile of those above the cutoff."""
    return np.asarray(np.log((np.exp(cutoff) + fraction) / (1 - fraction)))
