"""The additive Cox model and the calibrated forest, blended in the log hazard."""
