import os

import pytest


@pytest.fixture(autouse=True)
def _no_overrides(monkeypatch):
    for name in list(os.environ):
        if name.upper().startswith("AUC_WORKER__"):
            monkeypatch.delenv(name)
