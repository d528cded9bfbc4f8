"""A local broker, and traffic to show the worker on."""
