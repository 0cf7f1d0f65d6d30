import time

import pytest

from daq_service.errors import InputError
from daq_service.storage import Recorder, Recording, retention
from tests.support.basics import wait_until
from tests.support.recordings import block, closure, event_kinds, killed_after, read_all, record, rig_in, seconds_in

A_FILE_A_BLOCK = 'file_size = "10 kB"\n'


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(retention, "MARGIN_S", 1.0)
    monkeypatch.setattr(retention, "_FILES_AT_ONCE", 1000)


def blocks(count):
    return [block(second, 4000) for second in range(count)]


def test_nothing_is_deleted_unless_the_rig_file_asks(tmp_path, disk):
    rig = rig_in(tmp_path, A_FILE_A_BLOCK)
    data = record(rig, blocks(5))
    disk.free = 0
    record(rig, wall_clock=lambda: 4e9)

    assert seconds_in(data) == list(range(5))


def test_the_oldest_go_until_the_size_is_met_and_are_a_gap_not_damage(tmp_path):
    data = record(rig_in(tmp_path, f'{A_FILE_A_BLOCK}max_size = "600 kB"'), blocks(12))

    recording, found = read_all(data)

    first = int(found[0].time_s[0])
    assert [each.time_s[0] for each in found] == list(range(first, 12))
    assert 450_000 < sum(path.stat().st_size for path in data.iterdir()) <= 600_000
    assert [(gap.start_s, gap.end_s, gap.cause) for gap in recording.gaps(recording.runs()[0])] == [
        (0.0, pytest.approx(first, abs=1e-3), "deleted by retention")
    ]
    assert not recording.damage


def test_closures_results_and_what_is_not_yet_evaluated_are_never_deleted(tmp_path, data):
    rig = rig_in(tmp_path, f'{A_FILE_A_BLOCK}max_size = "10 kB"')
    with killed_after(rig) as recorder:
        for each in blocks(12):
            recorder.add_block(each)
        recorder.add_results([closure("a", 3.5, 4.5)], resume_s=8.5)
    with Recorder(rig) as recorder:
        recorder.flush()
        assert seconds_in(data) == [2, 3, 4, 5, 8, 9, 10, 11]
        (run,) = recorder.earlier.runs()
        recorder.add_results([closure("b", 11.2, 11.5)], run=run)
        recorder.finish(run)

    assert seconds_in(data) == [2, 3, 4, 5, 10, 11]
    assert [result.id for result in Recording(data).results()] == ["a", "b"]
    assert "over_size" in event_kinds(data)


def test_samples_whose_log_is_lost_are_kept_until_they_are_evaluated_again(tmp_path):
    data = record(rig_in(tmp_path, A_FILE_A_BLOCK), blocks(4), [closure("a")])
    (data / "run-0001-log-000001.sqlite").write_bytes(b"")

    record(rig_in(tmp_path, 'max_size = "10 kB"'))

    assert seconds_in(data) == [0, 1, 2, 3]


def test_old_files_go_also_those_of_a_killed_run(tmp_path, data):
    with killed_after(rig_in(tmp_path, 'file_size = "150 kB"')) as recorder:
        for each in blocks(7):
            recorder.add_block(each)
        recorder.add_results([closure("a", 0.0, 0.5)])

    with Recorder(rig_in(tmp_path, 'max_age = "200 ms"')) as recorder:
        recorder.finish(recorder.earlier.runs()[0])
        wait_until(lambda: len(list(data.glob("*samples*"))) == 1)

    assert seconds_in(data) == [0, 1]


def test_field_report_14_a_clock_that_leaps_years_ahead_deletes_nothing(tmp_path, data):
    rig = rig_in(tmp_path, f'{A_FILE_A_BLOCK}max_age = "1440 min"')
    record(rig, blocks(3))
    leap_s = 1e8
    with Recorder(rig, wall_clock=lambda: time.time() + leap_s) as recorder:
        recorder.flush()
        leap_s = 2e8

    assert seconds_in(data) == [0, 1, 2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("max_size = 20", "max_size.*only 20 bytes"),
        ('max_size = "20 m^2"', "max_size.*500 MB"),
        ('max_size = "1,5 GB"', "max_size.*1.5 GB"),
        ("max_size = true", "max_size.*must be a size"),
        ("min_free = -1", "min_free"),
        ("max_size = inf", "max_size"),
        ('min_free = "2 GB"\nwarn_free = "1 GB"', "warn_free.*more than min_free"),
    ],
)
def test_a_wrong_limit_names_its_key(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        rig_in(tmp_path, setting)
