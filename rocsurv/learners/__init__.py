"""The estimators. Each implements the interfaces of `core.protocols`."""
