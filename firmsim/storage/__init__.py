"""Results on disk: written whole or not at all, and readable by every later firmsim."""
