"""The boundaries of a map along one axis: bisected by the scan, and named by theory."""
