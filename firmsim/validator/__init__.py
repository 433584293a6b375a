"""`firmsim validate`: what a check is, and running the files of validation/."""
