"""The bifurcations of cycles, by continuation of their collocation equations."""
