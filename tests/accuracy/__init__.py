"""Results against independent answers: tables, closed forms, SciPy and libRoadRunner."""
