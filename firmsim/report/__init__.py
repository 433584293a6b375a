"""Figures, and the page that shows them, made from a result's tables and record alone."""
