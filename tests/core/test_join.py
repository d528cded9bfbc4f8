"""The join's rules, one behaviour each. `CheckedTask` also holds every step to the oracle."""

from dataclasses import replace

import pytest

from tests.core.driver import CheckedTask
from tests.oracle import Ignored, Label, Prediction, Rules, Unusable

RULES = Rules(max_delay=100, grace=10, max_silence=1_000, max_future=0, size=10)


def after(*records, **rules):
    return CheckedTask(replace(RULES, **rules)).take(*records)


def clocks_at(time):
    """A joined pair that moves both clocks."""
    return Prediction(f"at {time}", time, 0.5), Label(f"at {time}", time, False)


@pytest.mark.parametrize(
    "records",
    [
        (Prediction("a", 0, 0.9), Label("a", 100, True)),
        (Label("a", 0, True), Prediction("a", 100, 0.9)),
    ],
    ids=["prediction first", "label first"],
)
def test_halves_exactly_max_delay_apart_pair_up(records):
    assert after(*records).counts == {"joined": 1}


def test_halves_further_apart_do_not_pair_up_even_within_grace():
    processor = after(Prediction("a", 0, 0.9), Label("a", 101, True))
    assert processor.counts == {"pending_predictions": 1, "pending_labels": 1}


def test_a_record_expires_once_the_other_clock_passes_its_deadline_by_grace():
    processor = after(Prediction("a", 0, 0.9), Label("b", 110, True))
    assert processor.counts == {"pending_predictions": 1, "pending_labels": 1}
    assert processor.take(Label("c", 111, True)).counts == {
        "expired_predictions": 1,
        "pending_labels": 2,
    }


def test_a_label_out_of_order_by_less_than_grace_still_pairs_up():
    processor = after(Prediction("a", 0, 0.9), Label("b", 110, True), Label("a", 100, True))
    assert processor.counts == {"joined": 1, "pending_labels": 1}


def test_a_silent_side_holds_expiry_back_for_max_silence_and_no_longer():
    processor = after(Prediction("a", 0, 0.9), Prediction("b", 1_110, 0.9))
    assert processor.counts == {"pending_predictions": 2}
    processor.take(Prediction("c", 1_111, 0.9))
    assert processor.counts == {"pending_predictions": 2, "expired_predictions": 1}


def test_a_record_that_both_clocks_have_passed_joins_nothing():
    processor = after(Label("a", 50, True), *clocks_at(150), Prediction("a", 0, 0.9))
    assert processor.counts == {"joined": 1, "pending_labels": 1, "expired_predictions": 1}


def test_a_side_that_is_delivered_late_meets_what_waited_for_it_and_then_expires():
    processor = after(Prediction("a", 0, 0.9), Prediction("b", 500, 0.9))
    processor.take(Label("a", 50, True), Label("c", 60, True), Label("a", 50, True))
    assert processor.counts == {
        "joined": 1,
        "pending_predictions": 1,
        "expired_labels": 1,
        "duplicates": 1,
    }


def test_the_first_prediction_wins():
    processor = after(
        *(Prediction("a", 0, 0.9), Prediction("a", 1, 0.1), Label("a", 2, True)),
        *(Prediction("a", 3, 0.1), *clocks_at(4)),
    )
    assert processor.counts == {"joined": 2, "duplicates": 2}
    assert processor.latest()["auc"] == 1.0


def test_a_redelivered_pair_counts_once():
    pair = Prediction("a", 0, 0.9), Label("a", 5, True)
    assert after(*pair, *pair).counts == {"joined": 1, "duplicates": 2}


def test_an_id_can_be_used_again_once_both_halves_have_expired():
    first = Prediction("a", 0, 0.9), Label("a", 5, True)
    again = Prediction("a", 300, 0.9), Label("a", 305, True)
    assert after(*first, *clocks_at(200), *again).counts == {"joined": 3}


def test_a_chargeback_corrects_the_pair_and_the_redelivered_old_label_does_not_undo_it():
    old = Label("a", 5, False)
    processor = after(Prediction("a", 0, 0.9), old, *clocks_at(6))
    assert processor.latest()["auc"] is None
    update = processor.take(Label("a", 50, True), old).latest()
    assert (update["auc"], update["pairs_seen"]) == (1.0, 2)
    assert processor.counts == {"joined": 2, "corrections": 1, "duplicates": 1}


def test_of_labels_with_one_time_the_later_taken_wins():
    processor = after(Label("a", 5, False), Label("a", 5, True), Prediction("a", 6, 0.9))
    assert processor.latest()["positives"] == 1


def test_a_repeated_label_outranks_a_differing_one_from_before_it():
    labels = Label("a", 5, True), Label("a", 9, True), Label("a", 7, False)
    processor = after(Prediction("a", 0, 0.9), *labels)
    assert processor.counts == {"joined": 1, "duplicates": 2}


def test_a_correction_is_late_once_its_pair_has_left_the_window():
    processor = after(
        *(Prediction("a", 0, 0.9), Label("a", 1, False), *clocks_at(2), *clocks_at(3)),
        Label("a", 4, True),
        size=2,
    )
    assert processor.counts == {"joined": 3, "late_corrections": 1}
    assert processor.latest()["positives"] == 0


def test_a_correction_outlives_the_prediction_while_the_label_is_remembered():
    processor = after(Prediction("a", 0, 0.9), Label("a", 90, False), *clocks_at(150))
    assert processor.take(Label("a", 160, True)).latest()["auc"] == 1.0


def test_a_correction_outlives_the_label_while_the_prediction_is_remembered():
    processor = after(Label("a", 0, False), Prediction("a", 90, 0.9), *clocks_at(150))
    processor.take(Label("a", 0, False), Label("a", 160, True))
    assert processor.counts == {"joined": 2, "expired_labels": 1, "corrections": 1}
    assert processor.latest()["auc"] == 1.0


def test_one_label_serves_every_model_whenever_it_scores():
    processor = after(
        Prediction("a", 0, 0.9, model="old"),
        Label("a", 1, False),
        Prediction("a", 2, 0.1, model="new"),
        Label("a", 3, True),
    )
    assert processor.counts == {"joined": 2, "corrections": 1}
    assert processor.latest("old")["positives"] == processor.latest("new")["positives"] == 1


def test_ignored_and_unusable_records_are_counted_and_move_no_clock():
    processor = after(Prediction("a", 0, 0.9), Ignored(), Unusable(b"?"), Label("a", 1, True))
    assert processor.counts == {"joined": 1, "ignored": 1, "dead_letters": 1}
    assert [letter.value for letter in processor.dead_letters] == [b"?"]
    assert processor.latest()["time"] == "1970-01-01T00:00:00.001Z"


def test_a_settled_pair_enters_when_its_prediction_expires_with_its_latest_label():
    processor = after(
        Prediction("a", 0, 0.9), Label("a", 5, False), Label("a", 90, True), settle=True
    )
    assert processor.publish_changed().updates == []
    assert processor.take(Label("b", 111, False)).latest()["positives"] == 1
    processor.take(Label("a", 112, False))
    assert processor.counts["late_corrections"] == 1
    assert processor.latest()["positives"] == 1


def test_settled_pairs_enter_in_the_predictions_order():
    predictions = Prediction("a", 2, 0.9), Prediction("b", 1, 0.1), Prediction("c", 3, 0.5)
    labels = Label("c", 4, False), Label("b", 5, False), Label("a", 6, True)
    processor = after(*predictions, *labels, Label("d", 500, True), settle=True, every=1)
    assert [(u["positives"], u["negatives"]) for u in processor.updates] == [(1, 0), (1, 1), (1, 2)]


@pytest.mark.parametrize(("on_timeout", "negatives"), [("drop", 0), ("negative", 1)])
def test_an_unlabelled_prediction_is_dropped_or_counts_as_a_negative(on_timeout, negatives):
    records = Prediction("a", 0, 0.9), Prediction("b", 1, 0.1), Label("a", 5, True)
    processor = after(*records, on_timeout=on_timeout).expire_all()
    assert processor.counts == {"joined": 1, "expired_predictions": 1}
    assert processor.latest()["negatives"] == negatives


UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"
SPELLINGS = [UUID, UUID.replace("-", ""), f"{{{UUID}}}", f"urn:uuid:{UUID}"]


@pytest.mark.parametrize("other", SPELLINGS)
@pytest.mark.parametrize("id", SPELLINGS)
def test_a_uuid_matches_however_it_is_spelt(id, other):
    records = Prediction(id.upper(), 0, 0.9), Label(other, 1, True), Label(other.title(), 2, True)
    assert after(*records).counts == {"joined": 1, "duplicates": 1}


@pytest.mark.parametrize("id", ["abc", UUID[:-1], UUID[:-1] + "g", UUID.replace("-", "a")])
def test_other_ids_keep_their_case(id):
    records = Prediction(id.upper(), 0, 0.9), Label(id, 1, True)
    assert after(*records).counts == {"pending_predictions": 1, "pending_labels": 1}


def test_lost_labels_are_counted_by_their_latest_class():
    labels = [Label("a", 0, False), Label("a", 1, True), Label("b", 1, False), Label("c", 2, True)]
    coverage = after(*labels, *clocks_at(500), Label("stale", 3, True)).latest()["coverage"]
    assert (coverage["lost_positives"], coverage["lost_negatives"]) == (3, 1)
