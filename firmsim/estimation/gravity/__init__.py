"""Gravity equations: Eaton and Kortum's, and PPML or OLS with fixed effects."""
