"""Drawing in matplotlib. Import these on first use: matplotlib is slow to load."""
