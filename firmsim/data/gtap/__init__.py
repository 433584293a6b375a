"""GTAP's data base: its files, its headers, and how it is booked."""
