"""A continuum of firms, as weighted draws that face the analytic equilibrium's prices."""
