"""Functions for `transform`, for topics and files alike. Put this file beside the config.

    [predictions]
    transform = "transforms:two_logits"

The config's paths then read what the function returns.
"""

from uuid import UUID


def two_logits(fields):
    """The probability follows the logits' difference, and neither logit alone."""
    negative, positive = fields["logits"]
    return {**fields, "score": positive - negative}


def zero_left_out(fields):
    """Protobuf's JSON leaves out a field that is 0."""
    return {"score": 0, **fields}


def uuid_from_bytes(fields):
    """An ID that is a UUID's 16 bytes, as in Parquet or Avro, where the other side has text."""
    return {**fields, "event_id": UUID(bytes=fields["event_id"])}


def by_class(fields):
    """Parallel lists that come best first become a map, for a path such as `scores.abuse`."""
    return {**fields, "scores": dict(zip(fields["classes"], fields["scores"], strict=True))}
