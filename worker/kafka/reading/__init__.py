"""From a polled batch of messages to records."""
