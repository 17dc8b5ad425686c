"""Bayesian inference for Lévy-driven SDEs, without time-step bias."""
