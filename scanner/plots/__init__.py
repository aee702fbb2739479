"""Figures: maps, phase portraits and branch diagrams. They draw what others have computed."""
