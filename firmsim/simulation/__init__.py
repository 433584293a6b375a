"""Drawing firms in batches, and reconciling their sums with the closed forms."""
