"""What every model shares: the interfaces, controls and design, the Cox solver, workers and memory."""
