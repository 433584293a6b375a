"""The named data sets: where each comes from, and its cache."""
