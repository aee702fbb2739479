"""What happens at one point. Begin with `point.py`. The engine names no model and assumes no dimension."""
