"""The Mortality container, life tables, bundled sets and readers."""
