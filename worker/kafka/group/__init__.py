"""One member of the consumer group: its poll loop, its assignment and its commits."""
