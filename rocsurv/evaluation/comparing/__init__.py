"""Cross-validation of whole fitting procedures, on the same folds and by the same scores."""
