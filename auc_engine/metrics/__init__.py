"""What a window can tell besides its AUC."""
