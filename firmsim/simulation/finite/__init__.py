"""Many finite worlds of whole firms, each an equilibrium of its own."""
