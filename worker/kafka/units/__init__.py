"""What a member runs: partitions of the join, the pool, and routers to the shuffle."""
