"""The area under the ROC curve of a stream's latest pairs."""

from auc_engine.pooling.summary import Summary
from auc_engine.window import SlidingAUC, rolling_auc

__all__ = ["SlidingAUC", "Summary", "rolling_auc"]
