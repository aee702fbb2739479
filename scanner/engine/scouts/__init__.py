"""Cheap runs in single precision, which only ask to which known attractor a start leads."""
