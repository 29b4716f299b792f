"""Text and pictures, imported on first use."""
