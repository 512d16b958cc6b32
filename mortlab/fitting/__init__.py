"""Objectives, the optimiser, results and their uncertainty."""
