"""Models as they leave the analyst: parts and baselines of plain, rounded numbers, and no training rows."""
