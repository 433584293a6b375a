"""Policy analysis on the one solver: models side by side, sized shocks, sensitivity and costs."""
