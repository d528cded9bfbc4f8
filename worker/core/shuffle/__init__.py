"""`join.repartition`: send each record to the partition of its ID, and restore the time order."""

from worker.core.shuffle.gather import Gather, Origin
from worker.core.shuffle.parcel import Parcel, Scatter

__all__ = ["Gather", "Origin", "Parcel", "Scatter"]
