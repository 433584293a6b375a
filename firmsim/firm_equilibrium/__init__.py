"""Beyond the closed forms: equilibrium on drawn firms, any distribution, and finite worlds."""
