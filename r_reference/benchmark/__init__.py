"""Time, memory and error beside the targets and other packages: `python -m r_reference.benchmark`."""
