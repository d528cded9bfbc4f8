"""The Kafka worker that joins predictions with labels and publishes their AUC."""
