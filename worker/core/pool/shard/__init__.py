"""A shard: the pooled windows whose pairs one task holds."""
