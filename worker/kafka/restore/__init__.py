"""Getting a newly assigned task ready to run: its state from the journal, and its offsets."""
