"""Finite worlds: whole firms of weight 1, which make their own price indices."""
