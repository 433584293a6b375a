"""The equations in changes, their slopes, Newton's method and continuation."""
