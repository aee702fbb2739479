"""The second stage: from a start to the attractor on which its orbit ends."""
