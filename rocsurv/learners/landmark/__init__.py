"""The blend, trained on what was known at each of several landmarks."""
