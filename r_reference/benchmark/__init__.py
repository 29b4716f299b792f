"""Time, memory and accuracy beside scikit-survival and ranger: `python -m r_reference.benchmark`."""
