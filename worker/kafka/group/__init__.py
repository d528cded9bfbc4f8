"""The member of the consumer group: its loop, what it holds, and its commits."""
