"""A partition's sliding windows: one for each model, and one for each value of each segment."""
