"""Compiled numerics: random numbers, paths, resampling and filters."""
