"""Each metric of some pairs, by an implementation from outside the project."""

import numpy as np
import pandas as pd
from hmeasure import h_score
from scipy.stats import entropy
from sklearn import metrics


def of_two_classes(labels, scores, weights, max_fpr=0.01):
    """Scores must be probabilities. The H-measure's package takes no weights."""
    labels, weighed = np.asarray(labels, int), {"sample_weight": weights}
    false, true, _ = metrics.roc_curve(labels, scores, drop_intermediate=False, **weighed)
    loss = metrics.log_loss(labels, scores, **weighed)
    found = {
        "auc": metrics.roc_auc_score(labels, scores, **weighed),
        "log_loss": loss,
        "brier": metrics.brier_score_loss(labels, scores, **weighed),
        "calibration": np.dot(weights, scores) / np.dot(weights, labels),
        "normalized_entropy": loss / entropy(np.bincount(labels, weights)),
        "ks": np.abs(true - false).max(),
        "partial_auc": metrics.roc_auc_score(labels, scores, max_fpr=max_fpr, **weighed),
        "recall_at_fpr": true[false <= max_fpr].max(),
        "average_precision": metrics.average_precision_score(labels, scores, **weighed),
    }
    if np.ptp(weights) == 0:
        found["h_measure"] = h_score(labels, np.asarray(scores))
    return found


def within_users(labels, scores, weights, users):
    frame = pd.DataFrame({"label": labels, "score": scores, "weight": weights, "user": users})
    each = [
        (metrics.roc_auc_score(it.label, it.score, sample_weight=it.weight), it.weight.sum())
        for _, it in frame[frame.weight > 0].groupby("user")
        if it.label.nunique() == 2
    ]
    aucs, totals = np.transpose(each)
    return {"user_auc": np.average(aucs, weights=totals), "mean_user_auc": aucs.mean()}


def of_classes(labels, scores, weights):
    """The figures of the mean, and each class's AUC, or None if it is absent."""
    labels, scores, weighed = np.asarray(labels), np.asarray(scores), {"sample_weight": weights}
    totals = np.bincount(labels, weights, scores.shape[1])
    present = totals.nonzero()[0]
    table = labels[:, None] == present, scores[:, present]
    each = dict(zip(present, metrics.roc_auc_score(*table, average=None, **weighed), strict=True))
    found = {
        "auc": metrics.roc_auc_score(*table, **weighed),
        "weighted_auc": metrics.roc_auc_score(*table, average="weighted", **weighed),
        "accuracy": metrics.accuracy_score(labels, scores.argmax(1), **weighed),
    }
    if np.allclose(scores.sum(1), 1):
        every = {"labels": np.arange(len(totals))} | weighed
        found["log_loss"] = metrics.log_loss(labels, scores, **every)
        found["brier"] = metrics.brier_score_loss(labels, scores, **every)
        found["normalized_entropy"] = found["log_loss"] / entropy(totals)
        if np.ptp(weights) == 0 and totals.all():
            found["ovo_auc"] = metrics.roc_auc_score(labels, scores, multi_class="ovo")
    return found, [each.get(number) for number in range(len(totals))]
