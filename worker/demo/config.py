"""The demo's settings.

The environment may change the window and the alerts. It may not change the cluster or the topics,
so a shell that is set up for production cannot send the demo's traffic there.
"""

import json
import os
from pathlib import Path
from typing import Any, Final

from worker.config.load import ENVIRONMENT_PREFIX

Tables = dict[str, dict[str, Any]]

_ADJUSTABLE: Final = {
    "window": ("size", "pooled_size", "epsilon", "flipped"),
    "alerts": ("below", "drop"),
    "output": ("every",),
}


def demo_tables(events: int, *, is_story: bool = True) -> Tables:
    tables: Tables = {
        "kafka": {
            "group_id": "demo",
            # So that the group soon gives up on the worker that is killed, and on its transaction.
            "client": {
                "session.timeout.ms": 4000,
                "heartbeat.interval.ms": 400,
                "transaction.timeout.ms": 5000,
            },
        },
        "predictions": {"model": "model", "segments": {"country": "country"}},
        "window": {"size": 1500, "pooled_size": 6000},
        "output": {"every": max(100, events // 1000), "interval": "250ms"},
        "alerts": {"drop": 0.05, "forecast_drop": 0.05, "score_shift": 0.1},
        "forecast": {"size": 2000},
    }
    if not is_story:  # a file's scores may swing as they like
        del tables["predictions"]["segments"], tables["alerts"]["score_shift"]
    environment = {name.upper(): value for name, value in os.environ.items()}
    for table, keys in _ADJUSTABLE.items():
        for key in keys:
            if value := environment.get(f"{ENVIRONMENT_PREFIX}{table}__{key}".upper()):
                tables[table][key] = value
    return tables


def write_config(path: Path, tables: Tables) -> None:
    path.write_text("".join(f"{name} = {_toml(table)}\n" for name, table in tables.items()))


def worker_environment(state_dir: Path, metrics_address: str) -> dict[str, str]:
    kept = {k: v for k, v in os.environ.items() if not k.upper().startswith(ENVIRONMENT_PREFIX)}
    return kept | {
        f"{ENVIRONMENT_PREFIX}STATE__DIR": str(state_dir),
        f"{ENVIRONMENT_PREFIX}METRICS__LISTEN": metrics_address,
    }


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {_toml(item)}' for key, item in value.items()) + "}"
    return json.dumps(value)
