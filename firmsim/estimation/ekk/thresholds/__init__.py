"""Data that leave out small sales."""
