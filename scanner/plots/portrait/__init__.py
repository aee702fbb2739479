"""The picture of one point: its phase plane and time series."""
