"""Each kind of file, as rows of cells or as a frame."""
