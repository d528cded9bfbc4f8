"""The area under the ROC curve of a stream's latest pairs."""

try:
    from auc_engine.comparison import AucComparison, compare_auc
    from auc_engine.multiclass import SlidingMulticlassAUC
    from auc_engine.pooling.summary import Summary
    from auc_engine.rates import Rates
    from auc_engine.window import SlidingAUC, rolling_auc
except ModuleNotFoundError as error:
    if not (error.name or "").lower().startswith("cython"):
        raise
    raise ImportError(
        f"this is auc_engine's uncompiled source, in {__path__[0]}: "
        "run Python from another folder, or install with pip install --editable ."
    ) from None

__all__ = [
    "AucComparison",
    "Rates",
    "SlidingAUC",
    "SlidingMulticlassAUC",
    "Summary",
    "compare_auc",
    "rolling_auc",
]
