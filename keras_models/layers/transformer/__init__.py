"""The parts of a transformer that Keras lacks."""
