"""The release's number, which every saved file records."""

__version__ = "1.0.0"
