"""The ROC-guided tree and forest, with the forest's calibration and tuning."""
