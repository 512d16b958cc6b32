"""Comparing life tables: decompositions, standardised rates and tests of a graduation."""
