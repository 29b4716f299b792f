"""The estimators. Each implements the interfaces of `curves.protocols`."""
