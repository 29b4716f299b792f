"""A model with no patient in it: making one from a fit, and its JSON. See vignettes/export-format.md."""
