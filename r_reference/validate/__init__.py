"""The checks against R, shared by `python -m r_reference.validate` and tests/r."""
