"""Stored state: the format of the journal, and the cache of it on local disk."""
