"""A table of subjects and tables of dated rows become intervals, as by R's tmerge."""
