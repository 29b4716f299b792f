"""From rows of cells to named columns of numbers, dates and labels."""
