"""`accusonic_modbus` against a server written from the specification, which has only the 50 documented registers."""

import math
import struct

import numpy as np
import pytest

from tests.support.driving import first_block, latest, make_driver, opened
from tests.support.modbus_server import HOLDING, INPUT, accusonic_registers, modbus_server, registers

SOURCES = ("flow_1", "volume_1", "level_1", "temperature_1", "status_1")


def meter(server, sources=("flow_1",), **settings):
    keys = {"url": server.wire.url, "word_order": "big", "timeout": 10} | settings
    return make_driver("accusonic_modbus", {source: source for source in sources}, **keys)


async def test_url_and_word_order_are_enough():
    async with modbus_server({1: {INPUT: accusonic_registers(status=3)}}) as server:
        block = await first_block(meter(server, SOURCES))
    assert list(latest(block).values()) == pytest.approx([16.005, 620621, 6, 24.1, 3])
    assert (block.units, block.problem) == (("m^3/s", "", "m", "degC", ""), "")
    assert server.requests == [(1, INPUT, 0, 50)]


async def test_a_meter_with_a_shorter_map_is_asked_only_for_what_is_needed():
    async with modbus_server({1: {INPUT: registers(struct.pack(">f", 7.5))}}) as server:
        async with opened(meter(server, interval=0.001)) as blocks:
            assert [latest(await anext(blocks)) for _ in range(2)] == [{"flow_1": 7.5}] * 2
        assert server.requests == [(1, INPUT, 0, 50), (1, INPUT, 0, 2), (1, INPUT, 0, 2)]
        unjudged = await first_block(meter(server, good_status=[0]))
    assert math.isnan(latest(unjudged)["flow_1"])
    assert "refused input registers 40 to 41" in unjudged.problem


async def test_each_section_has_its_own_registers_in_the_holding_copy_too():
    copy = registers(struct.pack(">20f5i", *range(1, 26)), first=2000)
    sources = ("flow_5", "volume_2", "level_3", "temperature_4", "status_5")
    async with modbus_server({1: {HOLDING: copy}}) as server:
        block = await first_block(meter(server, sources, table="holding"))
    assert list(latest(block).values()) == [5, 7, 13, 19, 25]


@pytest.mark.parametrize("flow", [0.0, -2.5, 0.004, 950.0])
async def test_zero_reverse_small_and_large_flows_are_readings(flow):
    async with modbus_server({1: {INPUT: accusonic_registers(flow, 0, 0, 0)}}) as server:
        assert latest(await first_block(meter(server)))["flow_1"] == pytest.approx(flow)


async def test_field_report_6_a_wrong_word_order_never_gives_a_flow():
    random = np.random.default_rng(6)
    async with modbus_server({1: {}}) as server, opened(meter(server, word_order="little", interval=0.001)) as blocks:
        for _ in range(100):
            server.units[1][INPUT] = accusonic_registers(*random.normal([16, 620000, 6, 24], 0.1))
            block = await anext(blocks)
            assert math.isnan(latest(block)["flow_1"])
            assert 'try word_order = "big"' in block.problem


async def test_english_units_and_flow_scaling_are_settings():
    async with modbus_server({1: {INPUT: accusonic_registers(flow=2.5)}}) as server:
        block = await first_block(meter(server, SOURCES, units="english", flow_scale=1000))
    assert latest(block)["flow_1"] == 2500
    assert block.units == ("ft^3/s", "", "ft", "degF", "")


async def test_status_codes_mean_nothing_until_the_rig_file_says_which_are_good():
    async with modbus_server({1: {INPUT: accusonic_registers(status=4)}}) as server:
        assert latest(await first_block(meter(server, good_status=[0, 4])))["flow_1"] == pytest.approx(16.005)
        block = await first_block(meter(server, good_status=[0]))
    assert math.isnan(latest(block)["flow_1"])
    assert "section 1 has status 4" in block.problem


def test_no_path_address_is_guessed():
    with pytest.raises(ValueError, match=r"velocity_2 is not known.*paths\.velocity"):
        make_driver("accusonic_modbus", {"v": "velocity_2"}, url="tcp://127.0.0.1", word_order="big")


async def test_paths_are_read_where_the_rig_file_says_and_a_dead_one_is_flagged():
    by_path = struct.pack(">ffh", 0.0, 1485.0, 90) + struct.pack(">ffh", 0.0, 0.0, 400)
    paths = {
        "velocity": {"address": 300, "stride": 5},
        "sound_speed": {"address": 302, "stride": 5},
        "gain": {"address": 304, "stride": 5, "type": "int16", "scale": 0.1},
    }
    async with modbus_server({1: {INPUT: accusonic_registers() | registers(by_path, first=300)}}) as server:
        block = await first_block(meter(server, ("velocity_1", "velocity_2", "gain_2"), paths=paths))
    assert list(latest(block).values()) == pytest.approx([0, math.nan, 40], nan_ok=True)
    assert block.problem.startswith("velocity_2: path 2 is dead")
