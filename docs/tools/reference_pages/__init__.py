"""The parts of `reference.py`: a module for each kind of page, and what they share."""
