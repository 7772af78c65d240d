"""The parts of a network that reads a whole night as one signal."""
