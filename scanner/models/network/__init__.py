"""All that is particular to the degree network model."""

from scanner.models.network.model import MODEL

__all__ = ["MODEL"]
