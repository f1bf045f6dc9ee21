"""General diffusions, solved numerically. The Wiener path never imports this package."""
