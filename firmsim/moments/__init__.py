"""BEJK's and EKK's moments, by one set of definitions for simulated and observed firms."""

from firmsim.moments.observed import observed_moments

__all__ = ["observed_moments"]
