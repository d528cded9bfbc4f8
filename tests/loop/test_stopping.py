"""What a member must still commit when it stops."""

from dataclasses import replace
from itertools import count

from tests.endpoint import Endpoint
from tests.integration.cluster import wait_for
from worker.notify.courier import Courier


def test_a_notice_that_is_delivered_after_an_idle_commit_is_not_sent_again(group, monkeypatch):
    has_tried_all, looks = Courier.has_tried_all, count()

    def deliver_at_a_late_look(courier):
        if next(looks) == 5:
            hook.is_open.set()
            wait_for(lambda: courier.delivered, "the delivery")
        return has_tried_all(courier)

    monkeypatch.setattr(Courier, "has_tried_all", deliver_at_a_late_look)
    with Endpoint() as hook:
        hook.is_open.clear()
        group.config |= {"alerts": {"below": 0.95}, "notify": {"urls": [hook.url]}}
        group.rules = replace(group.rules, pooled_size=400)
        group.send(*group.clean(600))
        group.run_to_end()
        group.run_to_end()
        assert hook.states() == [(1, "opened")]
