"""Simulated markets whose true lifts and prices are known."""
