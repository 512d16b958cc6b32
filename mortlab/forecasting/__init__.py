"""DYSM and its samplers, the rival forecasters, and backtests."""
