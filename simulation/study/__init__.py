"""Plays methods against markets for many epochs, and scores them against the truth."""
