import pytest

from edgesleep.status import Status, StatusBus, Topic

FULL, FREE = Status(Topic.DISK, "It is full.", "fault"), Status(Topic.DISK, "")


def test_a_status_that_already_holds_is_passed_on_once():
    heard = []
    bus = StatusBus(heard.append)
    for status in (FULL, FULL, FREE, FULL):
        bus.report(status)
    assert heard == [FULL, FREE, FULL]


def test_a_late_subscriber_gets_what_it_missed_and_nothing_after_it_leaves():
    bus, heard = StatusBus(), []
    bus.report(FULL)
    with bus.subscribed(heard.append):
        bus.report(FREE)
    bus.report(FULL)
    assert heard == [FULL, FREE]


@pytest.mark.parametrize(
    ("label", "topic", "subject"),
    [
        ("disk", Topic.DISK, ""),
        ("alarm state", Topic.ALARM_STATE, ""),
        ("rule 12", Topic.RULE, "12"),
        ("weather report", Topic.NONE, "weather report"),
    ],
)
def test_a_stored_label_comes_back_whole(label, topic, subject):
    status = Status.labelled(label, "Text.", "warning")
    assert (status.topic, status.subject, status.label) == (topic, subject, label)
    assert (status.cleared().label, status.cleared().text) == (label, "")
