"""The validated settings, read from a TOML file and the environment."""

from worker.config.load import load_settings
from worker.config.settings import Settings

__all__ = ["Settings", "load_settings"]
