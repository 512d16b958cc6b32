"""Distributions, mixtures and laws: formulas only."""
