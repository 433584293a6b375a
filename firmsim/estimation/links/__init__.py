"""Flows and covariates by link, and the regressions that estimators from country data share."""
