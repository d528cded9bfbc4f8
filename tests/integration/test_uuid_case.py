"""With `join.repartition`, a UUID's halves meet whatever their case, also after a restart."""

import random
import uuid
from dataclasses import replace
from itertools import count

from tests import traffic


def test_predictions_in_capitals_get_labels_in_lower_case(scattered):
    scattered.create_inputs((2, 3))
    ids = (str(uuid.UUID(int=random.Random(number).getrandbits(128))) for number in count())
    predictions, labels = traffic.clean(200, ids=ids)
    predictions = [replace(record, id=record.id.upper()) for record in predictions]
    for sources in traffic.cut(scattered.spread(predictions, labels), 2):
        scattered.send_sources(sources)
        assert not scattered.run_to_end().events("pairs may be lost")
    assert sum(oracle.counts["joined"] for oracle in scattered.check()) == 200
