"""Distributions of productivity, one to a file. Each turns a firm's rank into its productivity."""
