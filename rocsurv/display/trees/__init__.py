"""One tree as tables, words and a diagram."""
