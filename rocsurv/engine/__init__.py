"""Arrays in, arrays out: bins, growth, pruning, risk tables and smoothing."""
