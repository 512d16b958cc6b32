"""The calls that span the layers: `ml.fit`, `ml.compare`, `ml.explore` and `ml.restore`."""
