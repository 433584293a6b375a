"""BEJK's and EKK's moments, by one set of definitions for simulated and observed firms."""
