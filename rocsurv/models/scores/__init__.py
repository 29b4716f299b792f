"""The calls that score or explain a fit, and their results."""
