"""Simulate the alerts on traffic whose true AUC is known: `make bench-alerts`."""
