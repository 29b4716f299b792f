"""`report`, which puts the other public calls' results on one page."""
