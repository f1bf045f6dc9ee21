"""What is fitted: the rows and the family, with formulas, groups, priors and nulls."""
