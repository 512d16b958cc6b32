"""Plots, widgets and reprs. This layer knows data frames and callables, not fitters."""
