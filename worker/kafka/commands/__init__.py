"""How `check`, `watch` and the demo talk to Kafka. None of them joins the group."""
