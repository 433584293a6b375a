"""Whole accounts to a World that is an equilibrium as it stands, and tariffs joined to one."""
