"""What is measured of predicted risks at one time: the AUC, calibration and net benefit."""
