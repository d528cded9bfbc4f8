"""The forecast: the AUC that a model's latest predictions will turn out to have."""
