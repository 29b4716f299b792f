"""Scores of any model: concordance, ROC curves, the Brier score, importance and profiles."""
