"""Text tables, whichever program wrote them."""
