"""Rows in any input form become checked intervals."""
