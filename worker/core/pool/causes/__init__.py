"""Which segments explain a fall of a model's AUC, by how much, and how."""
