"""Text and pictures of descriptions and results."""
