"""Worlds of oligopolists, each calibrated to the data and cleared on its own firms."""
