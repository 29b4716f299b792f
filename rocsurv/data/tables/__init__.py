"""The tables of other libraries, and of R, as pandas frames."""
