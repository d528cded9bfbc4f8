"""The ways in which producers write a UUID."""

import uuid


def spellings_of(id):
    """The usual one first, then the others in lower case, then all in capitals."""
    id = uuid.UUID(str(id).lower())
    lower = [str(id), id.hex, f"{{{id}}}", id.urn]
    return [*lower, *map(str.upper, lower)]


def respelt(id, rng):
    return rng.choice(spellings_of(id))
