"""Figures: maps, portraits, branch diagrams and sensitivities. They draw what others have computed."""
