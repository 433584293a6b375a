"""Balistreri, Hillberry and Rutherford's structural fit of the Melitz model."""
