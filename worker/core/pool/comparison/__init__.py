"""Comparisons: whether a challenger ranks better than its champion. See docs/rollouts.md."""
