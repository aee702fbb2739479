"""A small compiler from a jaxpr to machine code in which each value is a vector with one lane for each task.

It knows primitives, masks and loops, and nothing of epidemics.
"""
