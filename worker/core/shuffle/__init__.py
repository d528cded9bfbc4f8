"""`join.repartition`: send each record to the partition of its ID, and restore the time order."""

from worker.core.shuffle.batch import Batch, BatchWriter
from worker.core.shuffle.routing import Routing
from worker.core.shuffle.streams import BatchMerge, InputPartition

__all__ = ["Batch", "BatchMerge", "BatchWriter", "InputPartition", "Routing"]
