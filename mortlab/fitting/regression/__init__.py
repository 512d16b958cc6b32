"""`ml.Regression`: a law whose parameters depend on covariates."""
