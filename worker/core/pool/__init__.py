"""One exact AUC for each model over all partitions, and the alerts on it. Start at `stage.py`."""
