"""Policy analysis on the one solver: models side by side, sized shocks, sensitivity and costs."""

from firmsim.policy.comparison import compare_models
from firmsim.policy.costs import calibrate_costs
from firmsim.policy.intervals import sensitivity
from firmsim.policy.sizing import size_shock
from firmsim.policy.target import Target

__all__ = ["Target", "calibrate_costs", "compare_models", "sensitivity", "size_shock"]
