"""Hold alert events, and what an endpoint got of them, to the rules of incidents."""

from collections import defaultdict


def check_incidents(events):
    """Every event is there once, and has the incident that the alerts then open give it."""
    assert [it["sequence"] for it in events] == list(range(1, len(events) + 1))
    open_alerts, numbers, used = defaultdict(set), {}, set()
    for event in events:
        own, alert = open_alerts[event["model"]], (event["alert"], *event["segment"].items())
        assert (alert in own) == (event["state"] == "resolved"), f"out of turn: {event}"
        state = "open" if own else "opened"
        if not own:
            assert event["incident"] not in used, f"an old number in {event}"
            used.add(numbers.setdefault(event["model"], event["incident"]))
        own ^= {alert}
        number = numbers[event["model"]] if own else numbers.pop(event["model"])
        assert (event["incident"], event["incident_state"]) == (number, state if own else "closed")


def check_delivery(events, taken):
    """Each opening and closing came at least once and in order, and nothing uncommitted did."""
    by_sequence = {it["sequence"]: it for it in events}
    for body in taken:
        assert {key: it for key, it in body.items() if key != "text"} == by_sequence[
            body["sequence"]
        ]
    firsts = dict.fromkeys(it["sequence"] for it in taken if it["incident_state"] != "open")
    assert list(firsts) == [it["sequence"] for it in events if it["incident_state"] != "open"]
