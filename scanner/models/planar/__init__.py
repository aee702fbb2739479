"""The planar built-in models are the model files in this folder."""
