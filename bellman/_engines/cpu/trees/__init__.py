"""Work on finished trees, whichever backend made them."""
