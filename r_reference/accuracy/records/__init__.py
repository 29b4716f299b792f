"""How well rocLandmark forecasts from hospital records and sensors, beside LightGBM on the same splits."""
