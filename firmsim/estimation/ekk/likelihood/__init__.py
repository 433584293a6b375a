"""EKK by maximum likelihood, on the firms themselves."""
