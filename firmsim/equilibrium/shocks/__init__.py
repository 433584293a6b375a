"""What a counterfactual changes, by label or from a table."""
