import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal

from daq_service.errors import InputError
from tests.support.basics import ROOT
from tests.support.data_files import signals

SAMPLES = ROOT.parent / "shared" / "files"
needs_samples = pytest.mark.skipif(not SAMPLES.exists(), reason="the public sample files are not here")


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["C"]:
            cell.number_format = "0.0%"
    book.save(folder / "record.xlsx")
    return folder / "record.xlsx"


def test_workbook_with_a_title_clock_times_and_percentages(tmp_path):
    start = datetime(2024, 3, 4, 23, 59, 59)
    rows = [[start + timedelta(seconds=n / 2), dp, 0.8] for n, dp in enumerate([1.234, 987, "#N/A", "2.5"])]
    found = signals(workbook(tmp_path, Cover=[["Unit 2"]], Data=[["Test"], [], ["Time", "dp [Pa]", "gate"], *rows]))
    assert_array_equal(found["dp"][2:], [[0, 0.5, 1, 1.5], [1.234, 987, np.nan, 2.5]])
    assert (found["gate"].unit, found["gate"].values[0]) == ("%", 80)


def test_sheet_is_found_by_its_columns_or_must_be_named(tmp_path):
    sheets = {title: [["t [s]", name], [0, n], [1, n]] for n, (title, name) in enumerate(["Aq", "Bp", "Cq"])}
    path = workbook(tmp_path, **sheets)
    assert signals(path, wanted=["p"])["p"].values[0] == 1
    with pytest.raises(InputError, match=r"'A', 'C' all hold data; set sheet"):
        signals(path, wanted=["q"])
    assert signals(path, sheet="c")["q"].values[0] == 2


def test_workbook_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("daq_service.files.xlsx.MAX_UNSTREAMED_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        signals(workbook(tmp_path, A=[["t [s]", "p"], [0, 1]]))


def test_workbook_that_is_packed_like_no_table_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "record.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c><v>1</v></c>" * 200_000)
    with pytest.raises(InputError, match="times its size, over the limit of 100"):
        signals(tmp_path / "record.xlsx")


def test_other_archive_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1")
    with pytest.raises(InputError, match="unpack it"):
        signals(tmp_path / "a.zip")


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"PAR1\x15", b"TDSm", b"\x94\x13"])
def test_damaged_binary_file_is_refused_in_one_line(read, start):
    with pytest.raises(InputError, match=r"it is damaged|no columns of samples"):
        read(start + bytes(range(1, 200)))


def lvm(x_columns, *segments, separator="Tab"):
    header = f"LabVIEW Measurement|\nSeparator|{separator}\nX_Columns|{x_columns}\n***End_of_Header***|\n"
    return (header + "".join(segments)).replace("|", "\t" if separator == "Tab" else ",")


def segment(rows, second="00", x0="0|0", delta="0.5|0.5", names="a|b"):
    return (
        f"|\nNotes|by hand\nChannels|2\nDate|2024/03/04|2024/03/04\nTime|10:00:{second}|10:00:{second}\n"
        f"Y_Unit_Label|Pa|V\nX0|{x0}\nDelta_X|{delta}\n***End_of_Header***\nX_Value|{names}|Comment\n{rows}"
    )


@pytest.mark.parametrize("separator", ["Tab", "Comma"])
def test_lvm_with_notes_empty_cells_and_comments(read, separator):
    rows = "0|1.5|5|start\n0.4||6\n1.1|3.5|7\n1.5|4.5|8\n"
    found = read(lvm("One", segment(rows, names="a|b\\2Cc"), separator=separator))
    assert_array_equal(found["a"][2:], [[0, 0.4, 1.1, 1.5], [1.5, np.nan, 3.5, 4.5]])
    assert (found["a"].unit, found["b,c"].unit) == ("Pa", "V")


@pytest.mark.parametrize(
    ("second", "x0", "start_s"), [("00", "1|1", 1), ("00", "0|0", 1), ("01,02", "0|0", 1), ("07", "0|0", 7)]
)
def test_lvm_segments_follow_at_once_or_after_their_pause(read, second, x0, start_s):
    found = read(lvm("No", segment("|1,5|0\n|2,5|0\n"), segment("|3,5|0\n|4,5|0\n", second, x0)))
    assert_array_equal(found["a"][2:], [[0, 0.5, start_s, start_s + 0.5], [1.5, 2.5, 3.5, 4.5]])


def test_lvm_channels_keep_their_own_rates_over_several_writes(read):
    found = read(lvm("No", segment("|1|5\n|2|6\n|3|\n|4|\n" * 2, delta="0.5|1")))
    assert_array_equal(found["a"].time_s, np.arange(8) / 2)
    assert_array_equal(found["b"][2:], [[0, 1, 2, 3], [5, 6, 5, 6]])


def test_lvm_step_that_labview_rounded_is_reported_and_can_be_stated(read, caplog):
    content = lvm("No", segment("|1|5\n|2|6\n", delta="0.000977|0.000977"))
    assert read(content)["a"].time_s[1] == 0.000977
    assert "rate = 1024" in caplog.text
    assert read(content, rate=1024)["a"].time_s[1] == 1 / 1024


def test_lvm_segment_with_other_channels_is_refused(read):
    with pytest.raises(InputError, match="line 25 starts a segment with other channels"):
        read(lvm("No", segment("|1|2\n"), segment("|1|2\n", names="b|a")))


def waveform(group, name, values, step_s, start):
    properties = {"wf_increment": step_s, "wf_start_time": np.datetime64(f"2024-03-04T10:00:{start}", "us")}
    return ChannelObject(group, name, np.array(values), properties | {"unit_string": "kPa"})


def test_tdms_waveforms_share_one_time_line(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([waveform("fast", "p", [1, 2, 3], 0.25, "00"), waveform("slow", "p", [7.0, 8], 2.0, "05")])
    found = signals(tmp_path / "a.tdms")
    assert_array_equal(found["fast/p"][2:], [[0, 0.25, 0.5], [1, 2, 3]])
    assert_array_equal(found["slow/p"][2:], [[5, 7], [7, 8]])
    with pytest.raises(InputError, match=r"2 columns answer to 'p': 'fast/p \[kPa\]', 'slow/p"):
        signals(tmp_path / "a.tdms", wanted=["p"])


def test_cut_tdms_gives_only_what_was_written(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("daq_service.files.table.VALUES_PER_READ", 70)
    path = tmp_path / "a.tdms"
    with TdmsWriter(path) as writer:
        for start in (1, 101):
            writer.write_segment([waveform("g", "p", np.arange(start, start + 100.0), 0.5, "00")])
    path.write_bytes(path.read_bytes()[: -30 * 8 - 3])
    assert_array_equal(signals(path)["p"].values, np.arange(1, 170))
    assert "cut off" in caplog.text


def test_time_stamps_in_tdms_and_parquet_count_from_the_first(tmp_path):
    stamps, values = np.datetime64("2024-03-04T10:00", "us") + np.array([0, 250_000, 750_000]), np.array([1.0, 2, 3])
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("g", "Stamp", stamps), ChannelObject("g", "p [Pa]", values)])
    pq.write_table(pa.table({"Stamp": stamps, "note": list("abc"), "p [Pa]": values}), tmp_path / "a.parquet")
    for name in ("a.tdms", "a.parquet"):
        (found,) = signals(tmp_path / name).values()
        assert found.unit == "Pa"
        assert_allclose(found[2:], [[0, 0.25, 0.75], values], atol=1e-6)


def catman(*channels):
    """Return a file of (name, unit, step in ms, bytes per sample, values)."""
    headers = data = b""
    for name, unit, step_ms, size, values in channels:
        texts = b"".join(struct.pack("<h", len(text)) + text.encode("cp1252") for text in (name, unit, ""))
        extended = struct.pack("<dd124xB7x", 0, step_ms, {8: 0, 4: 1, 2: 2}[size])
        headers += (
            struct.pack("<hi", 0, len(values)) + texts + struct.pack("<hhdi", 0, 8, 0, 148) + extended + bytes(11)
        )
        if size == 2:
            counts = np.round((np.array(values) - min(values)) / np.ptp(values) * 32767)
            data += struct.pack("<dd", min(values), max(values)) + counts.astype("<u2").tobytes()
        else:
            data += np.array(values, f"<f{size}").tobytes()
    top = bytes(66) + struct.pack("<h", len(channels)) + bytes(4 * (len(channels) + 2)) + headers
    return struct.pack("<hi", 5012, 6 + len(top)) + top + data


@pytest.mark.parametrize("size", [8, 4, 2])
def test_catman_with_two_rates_in_each_precision(read, size):
    content = catman(
        ("Time  1 - default sample rate", "s", 100, size, [0, 0.1, 0.2, 0.3]),
        ("dp", "Pa", 100, size, [-2, 0, 1, 6]),
        ("Zeit  2", "s", 250, size, [0, 7]),
        ("Wasser", "°C", 250, 8, [10, -1e6]),
    )
    found = read(content)
    assert_allclose(found["dp"].time_s, [0, 0.1, 0.2, 0.3], rtol=1e-12)
    assert_allclose(found["dp"].values, [-2, 0, 1, 6], atol=8 / 32767)
    assert_array_equal(found["Wasser"][2:], [[0, 7], [10, np.nan]])
    assert found["Wasser"].unit == "°C"
    with pytest.raises(InputError, match="shorter than its header says"):
        read(content[:-4])


@needs_samples
@pytest.mark.parametrize(
    ("pattern", "name", "unit", "count", "step_s", "second_value"),
    [
        ("lvm/long_single*", "m_1", "m/s^2", 16384, 0.000977, 0.236806),
        ("lvm/multi_time*", "Acceleration", "g", 3, 1.953125e-5, 0.502991),
        ("lvm/no_decimal*", "az", "g", 4, 0.00025, -0.005606),
        ("lvm/short.lvm", "Excitation (Trigger)", "Newtons", 10, 3.90625e-5, 0.537321),
        ("lvm/short_new*", "Response (Trigger)", "m/s^2", 10, 3.90625e-5, 1.208403),
        ("lvm/with_comments*", "Temperatura", "°C", 9, 0.328878, 5.310735),
        ("lvm/with_empty*", "Dev0/Ai0 1", "", 7, 0.001, -0.009206),
        # As the apread package reads them.
        ("catman/2byte*", "poti5k", "Ohm", 100, 1 / 300, 0.66336057),
        ("catman/4byte*", "U10M 500kN", "Ohm", 100, 1 / 300, -1.7485433),
        ("catman/8byte*", "MX840A_CH 5", "V", 100, 1 / 300, 0.07442274),
    ],
)
def test_public_sample(pattern, name, unit, count, step_s, second_value):
    (path,) = SAMPLES.glob(pattern)
    found = signals(path)[name]
    assert (found.unit, len(found.values)) == (unit, count)
    assert (found.time_s[1], found.values[1]) == pytest.approx((step_s, second_value))


@needs_samples
@pytest.mark.parametrize("name", ["Digital_Input", "big_endian", "raw1", "raw_timestamps"])
def test_public_tdms_sample_has_every_channel_as_nptdms_reads_it_whole(name):
    path = SAMPLES / "tdms" / f"{name}.tdms"
    channels = [channel for group in TdmsFile.read(path).groups() for channel in group.channels()]
    for found, channel in zip(signals(path).values(), channels, strict=True):
        assert_array_equal(found.values, channel[:])
        assert_allclose(np.diff(found.time_s), channel.properties["wf_increment"])
