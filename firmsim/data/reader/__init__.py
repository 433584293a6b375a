"""Any file to a checked table."""
