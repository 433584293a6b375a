"""Sectors with no closed form. Each answers one question: who sells what, at given costs."""
