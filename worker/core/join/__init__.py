"""The join, its clocks, and the table and timelines in which it remembers records."""
