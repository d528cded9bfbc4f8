"""From the journal to a partition that is ready to run."""
