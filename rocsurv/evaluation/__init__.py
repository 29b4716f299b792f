"""How good a fit is, what drives it, and how to tune it."""
