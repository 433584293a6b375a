"""Each file format as rows of cells."""
