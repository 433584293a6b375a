"""Akgul's elasticity of substitution, from who trades and how much."""
