"""Estimators, one to a folder. Each returns an `Estimate`."""
