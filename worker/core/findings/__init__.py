"""Signs in the data that the AUC may mislead, and the setting that mends each."""
