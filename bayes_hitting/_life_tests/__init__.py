"""Life tests, and other units whose covariates change from segment to segment."""
