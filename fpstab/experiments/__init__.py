"""Sweeps, tuning, and the paper's experiments."""
