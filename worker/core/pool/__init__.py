"""One AUC for each model over all partitions, and the alerts on it."""

from worker.core.pool.alerts import Alert
from worker.core.pool.pace import heartbeat_gap_ms, summary_gap
from worker.core.pool.pool import Pool, PoolOutput

__all__ = ["Alert", "Pool", "PoolOutput", "heartbeat_gap_ms", "summary_gap"]
