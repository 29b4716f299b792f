"""Pictures of one tree: its diagram, its leaves' curves and its pruning."""
