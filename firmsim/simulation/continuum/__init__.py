"""A continuum of firms at the analytic prices: a fold over batches of weighted draws."""
