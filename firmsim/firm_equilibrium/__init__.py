"""Beyond the closed forms: equilibrium on drawn firms, any distribution, and finite worlds."""

from firmsim.firm_equilibrium.distributions import BoundedPareto, Lognormal, Sample
from firmsim.firm_equilibrium.solver import solve_on_firms

__all__ = ["BoundedPareto", "Lognormal", "Sample", "solve_on_firms"]
