"""The file format, with a writer and a reader for each kind of learner."""
