from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.accusonic.stream import StreamDecoder
from tests.support.driving import ACCUSONIC_RECORD as RECORD


def decoded(*pieces, separator="#"):
    decoder = StreamDecoder("LDF1", "LDB8", separator)
    return [record for piece in pieces for record in decoder.feed(piece)]


def split(data, cuts):
    edges = [0, *sorted(cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def test_a_field_is_a_tag_one_index_digit_and_the_value():
    (record,) = decoded(RECORD)
    assert len(record) == 37
    assert {key: record[key] for key in ("LDF1", "LDO1", "LDE1", "LDV3", "LDV4", "LDG8", "LDB2", "LDB8")} == {
        "LDF1": 16005,
        "LDO1": 6620621,
        "LDE1": 241,
        "LDV3": -100,
        "LDV4": 0,
        "LDG8": 40,
        "LDB2": 101,
        "LDB8": 2,
    }


@pytest.mark.parametrize(
    "stream",
    [
        b"\x1b[2J\x1b[1;1H" + RECORD.replace(b"16005", b"16\x1b[12;40H005"),
        RECORD.replace(b"LDS1", b"x?\xffLDS1"),
        RECORD.replace(b"1485", b"14\r\n85"),
        RECORD.rstrip() + b"\r\n",
        RECORD.rstrip() + b"#",
        RECORD + b" " * 60,
    ],
    ids=["escapes", "stray characters", "wrapped line", "line end", "closing separator", "more spaces"],
)
def test_what_a_terminal_port_may_add_changes_nothing(stream):
    assert decoded(stream * 2) == decoded(*(bytes([byte]) for byte in stream * 2)) == decoded(RECORD) * 2


def test_another_separator_may_also_occur_in_an_escape():
    stream = RECORD.replace(b"#", b";").replace(b"16005", b"16\x1b[12;40H005")
    assert decoded(*(bytes([byte]) for byte in stream), separator=";") == decoded(RECORD)


def test_the_last_field_is_not_read_before_it_is_complete():
    assert decoded(RECORD.rstrip()) == []


@given(cuts=st.lists(st.integers(0, 3 * len(RECORD)), max_size=30))
def test_any_split_gives_the_same_records(cuts):
    assert decoded(*split(RECORD * 3, cuts)) == decoded(RECORD) * 3


@given(
    start=st.integers(0, len(RECORD)),
    lost=st.integers(0, len(RECORD)),
    noise=st.binary(max_size=600) | st.text("\x1b[H#LDFB18- \r", max_size=30).map(str.encode),
    cuts=st.lists(st.integers(0, 1000), max_size=10),
)
def test_any_damage_raises_nothing_and_the_next_whole_record_is_read(start, lost, noise, cuts):
    damaged = RECORD[:start] + noise + RECORD[start + lost :]
    following = b"\x1b[H" + RECORD.replace(b"16005", b"9852")
    assert decoded(*split(RECORD + damaged + following, cuts))[-1] == decoded(following)[0]


def test_a_record_cut_at_any_byte_gives_no_value():
    following = RECORD.replace(b"16005", b"9852")
    for cut in range(len(RECORD.rstrip())):
        assert decoded(RECORD[:cut], following) == decoded(following)
        assert decoded(RECORD[cut + 1 :], following) == decoded(following)


@pytest.mark.parametrize(
    "damaged",
    [
        RECORD.replace(b"16005", b"16\x8005"),
        RECORD.replace(b"16005", b"16 05"),
        RECORD.replace(b"LDS16000", b"LDS160\xff0"),
        RECORD.replace(b"000#LDT1", b""),
        RECORD[:100] + RECORD[50:],
    ],
    ids=["flipped bit", "space", "later field", "lost bytes", "two records run together"],
)
def test_a_damaged_number_is_not_read_as_another_number(damaged):
    assert decoded(RECORD, damaged, RECORD) == decoded(RECORD) * 2


def test_a_meter_that_is_set_to_send_fewer_fields_loses_one_record():
    shorter = RECORD.replace(b"LDT15#", b"")
    assert [len(record) for record in decoded(RECORD, shorter, shorter)] == [37, 36]
