"""One analytic solver for every market structure, with its shocks and welfare accounting."""
