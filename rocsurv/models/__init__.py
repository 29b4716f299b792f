"""What users hold: the fitting calls, fits and predictions. They check arguments and call down."""
