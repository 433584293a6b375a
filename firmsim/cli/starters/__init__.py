"""What `firmsim init` writes. A config is put together from the parts in the TOML files here."""
