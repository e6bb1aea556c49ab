"""One partition from many."""
