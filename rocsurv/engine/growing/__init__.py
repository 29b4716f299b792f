"""Growing a tree: the loop over nodes, the passes over their terms, and the search for cuts."""
