"""Firms that are drawn once and for all, and then answer any costs that the solver tries."""
