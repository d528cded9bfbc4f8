"""The estimator of N. Tatti, "Efficient estimation of AUC in a sliding window" (2019).

The paper ranks positives low. Its order is therefore that of falling scores, which gives an error
of at most ε·auc/2. In the order of rising scores it estimates 1 - auc, within ε·(1 - auc)/2.
"""
