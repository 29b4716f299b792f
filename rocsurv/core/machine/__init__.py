"""The threads, clusters and memory that work runs on."""
