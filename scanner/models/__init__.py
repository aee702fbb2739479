"""What is simulated: the contract and the form that all models share, and the built-in ones."""

BUILT_IN = ("saturated", "nonmonotone", "verhulst", "capacity", "network")
