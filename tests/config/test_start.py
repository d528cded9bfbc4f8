import pytest

from worker.config import load_settings
from worker.config.start import start_time_ms
from worker.errors import UsageError

NOW_MS = 1_767_607_200_000  # 2026-01-05T10:00:00Z
HOUR_MS = 3_600_000


def load(tmp_path, written):
    (path := tmp_path / "worker.toml").write_text(f"kafka.start = {written}")
    return load_settings(path).kafka.start


@pytest.mark.parametrize(
    ("written", "hours_ago"),
    [
        ('"Latest"', 0),
        ('"6h"', 6),
        ('"2 days ago"', 48),
        ('"2026-01-05T09:00:00Z"', 1),
        ('"2026-01-05 09:00"', 1),
        ("2026-01-05T09:00:00+02:00", 3),
        ("2026-01-05", 10),
        ('"2026-01-05+01:00"', 11),
        ('"1900-01-01"', NOW_MS // HOUR_MS),
    ],
)
def test_each_form_names_its_instant(tmp_path, written, hours_ago):
    assert start_time_ms(load(tmp_path, written), NOW_MS) == NOW_MS - hours_ago * HOUR_MS


@pytest.mark.parametrize(
    "written", ['"soon"', '""', '"ago"', "5", '"1767010100000"', "10:00:00", '"2026-01-05 09.30"']
)
def test_anything_else_is_refused_with_the_forms(tmp_path, written):
    with pytest.raises(UsageError, match=r'kafka\.start.*"earliest", "latest", a time'):
        load(tmp_path, written)
