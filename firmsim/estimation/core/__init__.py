"""What estimators share: parameters, the method of moments, the bootstrap and the result."""
