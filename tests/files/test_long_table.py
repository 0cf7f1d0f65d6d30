import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from daq_service.errors import InputError
from daq_service.files.read import read_columns
from tests.support.data_files import saved, signals


def table(heading, row, count=60):
    return "\n".join([heading, *map(row, range(count))]) + "\n"


def name(n):
    return ("dp", "gate")[n % 2]


LONG = {
    "shared times": table("time [s],channel,value", lambda n: f"{n // 2},{name(n)},{n}.5"),
    "own times": table("time [s],Tag Name,value,unit", lambda n: f"{n},{name(n)},{n}.5,Pa"),
    "clock times": table("Zeit;Messstelle;Wert", lambda n: f"12:00:{n // 2:02};{name(n)};{n},5"),
    "unknown heading": table("time [s],what,value", lambda n: f"{n},{name(n)},{n}.5"),
    "no headings": table("", lambda n: f"12:00:{n:02},{name(n)},{n}.5"),
    "a slow channel": table("time [s],sensor,value", lambda n: f"{n},{name(n % 20 == 9)},{n}.5"),
    "channel numbers": table("time [s],Channel,value", lambda n: f"{n // 3},{101 + n % 3},{n}.5"),
    "several values": table("time [s],channel,least,greatest", lambda n: f"{n // 2},{name(n)},{n}.5,{n}.75"),
}
WIDE = {
    "one channel named": table("time [s],channel,value", lambda n: f"{n},dp,{n}.5"),
    "stages of a test": table("time [s],name,value", lambda n: f"{n},stage {n // 20},{n}.5"),
    "a state that returns": table("time [s],state,value", lambda n: f"{n},{('on', 'off')[n // 10 % 2]},{n}.5"),
    "whole readings": table("time [s],sensor,value", lambda n: f"{n},{n * n % 7},{n}.5"),
    "a toggling bit": table("time [s],pulse,value", lambda n: f"{n},{n % 2},{n}.5"),
    "failed readings": table("time [s],signal,value", lambda n: f"{n},{('1', 'NaN')[n % 2]},{n}.5"),
}


@pytest.mark.parametrize("content", LONG.values(), ids=LONG)
def test_row_for_each_channel_is_refused(read, content):
    with pytest.raises(InputError, match=r"names a channel for each row .*save a column for each channel"):
        read(content)


@pytest.mark.parametrize("content", WIDE.values(), ids=WIDE)
def test_other_columns_of_words_or_whole_numbers_are_no_obstacle(read, content):
    assert len(read(content)["value"].values) == 60


def test_row_for_each_channel_is_refused_in_parquet(tmp_path):
    columns = {"time [s]": range(60), "channel": list(map(name, range(60))), "value": [0.5] * 60}
    pq.write_table(pa.table(columns), tmp_path / "record.parquet")
    with pytest.raises(InputError, match=r"'channel' names a channel for each row \('dp', 'gate'\)"):
        signals(tmp_path / "record.parquet")


def test_readings_for_a_calibration_may_take_turns(tmp_path):
    path = saved(tmp_path, table("way,reference,reading", lambda n: f"{('up', 'down')[n % 2]},{n},{n}.5"))
    assert [column.name for column in read_columns(path)] == ["reference", "reading"]
