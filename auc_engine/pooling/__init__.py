"""Small summaries of windows, which merge into certain bounds on the AUC of their union."""
