"""R's language of formulas and expressions, evaluated on the columns of a frame."""
