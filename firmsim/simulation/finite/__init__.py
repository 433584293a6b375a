"""Many finite worlds of whole firms, at the continuum's wages and spending."""
