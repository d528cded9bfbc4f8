"""The alerts' rules."""
