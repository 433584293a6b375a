"""An equilibrium at which the drawn firms' own sales clear every market."""
