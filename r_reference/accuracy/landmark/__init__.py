"""How well rocLandmark forecasts, on real cohorts with repeated measurements."""
