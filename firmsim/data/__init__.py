"""Reading users' tables, the named data sets, and the built-in examples."""
