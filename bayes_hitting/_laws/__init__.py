"""Pure mathematics: no pandas, no PyMC."""
