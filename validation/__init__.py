"""Published results and outside checks, one to a file. `firmsim validate` runs them."""
