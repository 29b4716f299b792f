"""The penalized additive Cox model. Arrays go in, so it serves any layout of follow-up."""
