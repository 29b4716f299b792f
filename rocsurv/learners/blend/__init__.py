"""The additive Cox model, the calibrated forest and boosted trees, blended in the log hazard."""
