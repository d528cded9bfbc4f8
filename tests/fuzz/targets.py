"""Every fuzz target by name. Its module has two functions for it.

`check_NAME(data)` takes any bytes, and raises only if the code under test is wrong. It returns
whether that code accepted them, which it must for each of `seeds_NAME()`.
"""

from importlib import import_module

TARGETS = {
    name: module
    for module, names in {
        "records": "projection items outline decoder framing times",
        "texts": "paths durations spelling config csv json_lines watch",
        "shortcuts": "plain_csv copied_rows shelves",
        "stored": "unpack summary pickle batch journal tail format_1_entries block pool_state "
        "shard summaries_topic",
    }.items()
    for name in names.split()
}


def load(name):
    """The two functions. Modules compiled for fuzzing can be imported only under the fuzzer."""
    module = import_module(f"tests.fuzz.{TARGETS[name]}")
    return getattr(module, f"check_{name}"), getattr(module, f"seeds_{name}")
