"""What a model reveals of its structure: its strains, its conserved totals, and R0."""
