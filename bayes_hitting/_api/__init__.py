"""The objects that users hold: `Model`, its results, and what is shown of them."""
