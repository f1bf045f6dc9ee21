"""What is fitted: variance structures, nulls, designs, priors and formulas, and the pm.Model."""
