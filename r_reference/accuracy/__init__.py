"""The commands behind the accuracy figures in the manual."""
