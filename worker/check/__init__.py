"""`auc-worker check`: whether a config will work on its topics, and what to change if not."""

from worker.check.notify import try_endpoints
from worker.check.run import examine
from worker.check.show import show

__all__ = ["examine", "show", "try_endpoints"]
