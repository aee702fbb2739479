"""Which parameters matter to a layer: nearby, by rank, and by their share of its variance."""
