"""From results to messages, written in transactions."""
