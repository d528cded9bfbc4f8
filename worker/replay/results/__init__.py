"""What a replay tells its user: updates, progress, notes and the report."""
