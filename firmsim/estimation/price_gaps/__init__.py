"""Simonovska and Waugh's trade elasticity, from price gaps."""
