"""Both scopes of update have precision and recall when the settings ask for them."""

import numpy as np
import pytest
from sklearn.metrics import average_precision_score, precision_score, recall_score

from tests.pool.rig import Rig, draw
from tests.pool.schemas import UPDATE
from worker.core.pool.reading import Reading
from worker.core.pool.records import Readings, read_record, write_record
from worker.core.windows.names import WindowName

FIELDS = ("average_precision", "precision", "recall", "false_positive_rate")


def expected(labels, scores, weights):
    acted, by_weight = scores >= 0.5, {"sample_weight": weights}
    return pytest.approx(
        [
            average_precision_score(labels, scores, **by_weight),
            precision_score(labels, acted, **by_weight),
            recall_score(labels, acted, **by_weight),
            recall_score(~labels, acted, **by_weight),
        ]
    )


def test_they_match_scikit_learn_with_ties_and_weights_after_a_restart():
    tables = {"predictions": {"threshold": 0.5}, "output": {"average_precision": True}}
    rig = Rig(2, window={"size": 100, "pooled_size": 300}, **tables)
    labels, scores = map(np.array, draw(rig.rng, 500, 0.8))
    scores, weights = scores.round(1), rig.rng.integers(1, 5, 500)
    rig.send(labels.tolist(), scores.tolist(), weights.tolist())
    rig.publish()
    rig.restart()
    [pooled], [own] = rig.pool.latest_updates(), rig.processors[1].latest_updates()
    for update, held in (pooled, slice(200, None)), (own, slice(301, None, 2)):
        UPDATE.validate(update)
        assert [update[it] for it in FIELDS] == expected(labels[held], scores[held], weights[held])


def test_they_are_absent_by_default():
    rig = Rig()
    rig.pairs(100, 0.8)
    assert not {*rig.publish(), *rig.processors[0].latest_updates()[0]} & set(FIELDS)


@pytest.mark.parametrize("values", [{"recall": 1.5}, {"recall": -0.1}, {"sharpness": 0.5}])
def test_a_stored_reading_is_refused_with_a_value_that_no_metric_has(values):
    reading = Reading(WindowName("m"), 1, 2, 1, 1, 1.0, None, 1, (1, 1), [(0, 1, 2, 2)])
    sound = Readings([reading._replace(metrics={"recall": 1.0, "precision": None})])
    assert read_record(*write_record(sound)) == sound
    with pytest.raises(ValueError, match="no metric"):
        read_record(*write_record(Readings([reading._replace(metrics=values)])))
