"""The tasks that a member runs, and the records that each adds to a commit."""
