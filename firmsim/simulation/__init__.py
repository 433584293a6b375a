"""Drawing firms in batches, and reconciling their sums with the closed forms."""

from firmsim.simulation.result import Simulation
from firmsim.simulation.simulate import simulate

__all__ = ["Simulation", "simulate"]
