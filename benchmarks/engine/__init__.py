"""The engine beside river, the paper's experiments, and the long checks."""
