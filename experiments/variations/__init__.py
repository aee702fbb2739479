"""The published models away from their authors' values, and written in other ways."""
