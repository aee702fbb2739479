"""Arithmetic and tracing on which JAX code builds. It knows nothing of epidemics."""
