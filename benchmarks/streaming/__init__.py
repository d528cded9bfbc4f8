"""The worker's benchmarks: real `auc-worker run` processes and their peers, on a real broker.

Every figure is of a run whose answer was checked. Ratios are between runs on the same backlog.
"""
