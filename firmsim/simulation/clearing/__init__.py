"""Whether a state is an equilibrium: by its own numbers, and by the books of its firms."""
