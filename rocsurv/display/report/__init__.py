"""One page of HTML about a fit, with nothing in it about any one subject."""
