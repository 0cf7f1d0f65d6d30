import numpy as np
import pytest
from pytest import approx

from daq_service.samples import Flag
from tests.support.basics import codes
from tests.support.campaigns import blocks, bodies, campaign_of, play
from tests.support.sloshing import sloshing

ELEVATIONS = [0.12, 0.3, 0.6, 1.0, 1.5, 2.0, 2.5, 2.82]
CHANNEL = (
    '[acoustic]\nsection = "open_channel"\nwidth = 4\nlevel = "level"\nbed_level = 400\nprotrusion = "0.3 %"\n'
    + "".join(
        f'[[acoustic.paths]]\nelevation = {y}\nvelocity = "v{number}"\n' for number, y in enumerate(ELEVATIONS, 1)
    )
)
UNITS = {"level": "m"} | {f"v{number}": "m/s" for number in range(1, 9)}


def channel_readings(depth_m=3.0, scale=1.0):
    """The profile v = y^(1/6), as paths that read 0.3 % high show it."""
    paths = {f"v{number}": scale * y ** (1 / 6) / 0.997 for number, y in enumerate(ELEVATIONS, 1)}
    return paths | {"level": 400 + depth_m}


def true_discharge(depth_m=3.0):
    return 4 * depth_m ** (7 / 6) * 6 / 7


def evaluated(table, readings, units=UNITS):
    campaign = campaign_of(table)
    points = bodies(play(campaign, blocks(np.arange(0, 50, 2.0), readings, units=units), finish=False), "point")
    return campaign.values(), points


def test_an_open_channel_is_integrated_live_and_as_a_point():
    values, (point,) = evaluated(CHANNEL, channel_readings())
    assert values["acoustic_discharge"] == approx(true_discharge(), rel=1e-3) == point["discharge_m3_s"]
    assert values["acoustic_paths_used"] == 8 and point["acoustic"]["bed_exponent"] == approx(6)
    assert values["acoustic_discharge_uncertainty"] == approx(point["discharge_uncertainty_m3_s"])
    assert {f"acoustic {zone} zone" for zone in ("bed", "middle", "surface")} < {
        line["source"] for line in point["budget"]
    }


def test_dead_and_dry_paths_degrade_the_result_openly():
    whole = evaluated(CHANNEL, channel_readings())[0]["acoustic_discharge_uncertainty"] / true_discharge()
    for code, depth_m, changes in (("dead_path", 3.0, {"v4": np.nan}), ("dry_path", 2.8, {"v8": 9.9})):
        values, (point,) = evaluated(CHANNEL, channel_readings(depth_m) | changes)
        assert values["acoustic_paths_used"] == 7 and codes(point) == {code} and point["valid"]
        assert values["acoustic_discharge"] == approx(true_discharge(depth_m), rel=3e-3)
        assert values["acoustic_discharge_uncertainty"] / true_discharge(depth_m) > 1.15 * whole


def test_a_clipped_path_makes_the_point_invalid():
    samples = blocks(np.arange(0, 50, 2.0), channel_readings(), units=UNITS, flags={"v5": Flag.CLIPPED})
    (point,) = bodies(play(campaign_of(CHANNEL), samples), "point")
    assert not point["valid"] and codes(point) == {"clipped"}


def test_there_is_no_discharge_without_the_level_or_most_paths():
    for changes in ({"level": np.nan}, {"level": 400.2}, {f"v{number}": np.nan for number in range(1, 6)}):
        values, points = evaluated(CHANNEL, channel_readings() | changes)
        assert values["acoustic_discharge"] is None and values["acoustic_paths_used"] == 0 and points == []


def test_crossed_planes_of_transit_times_cancel_a_cross_flow():
    table, readings = '[acoustic]\nsection = "circular"\ndiameter = 2\n', {}
    for plane, side in (("A", 1), ("B", -1)):
        for number, x in enumerate([-0.8, -0.31, 0.3, 0.81]):
            length_m, along_m_s = 2 * np.sqrt(1 - x**2) * np.sqrt(2), (3 + side * 0.1) / np.sqrt(2)
            down, up = f"down{plane}{number}", f"up{plane}{number}"
            readings |= {
                down: 1e3 * length_m / (1450 + along_m_s) + 0.02,
                up: 1e3 * length_m / (1450 - along_m_s) + 0.02,
            }
            table += (
                f'[[acoustic.paths]]\nplane = "{plane}"\nelevation = {1 + x}\nlength = {length_m}\nangle_deg = 45\n'
            )
            table += f'downstream_time = "{down}"\nupstream_time = "{up}"\ndelay = "0.02 ms"\n'
    _, (point,) = evaluated(table, readings, dict.fromkeys(readings, "ms"))
    assert (point["discharge_m3_s"], point["acoustic"]["cross_flow_m_s"]) == approx((3 * np.pi, 0.1))


def test_a_sloshing_channel_is_averaged_live():
    time_s, flow, mean, period_s = sloshing(3)
    tables = CHANNEL + f"[average.acoustic_discharge]\nwindow = {3 * period_s}\nevery = 900\n[average.v1]\nevery = 900"
    campaign = campaign_of(tables)
    results = play(campaign, blocks(time_s, channel_readings(scale=flow / mean), 100, UNITS), finish=False)
    live = campaign.values()["acoustic_discharge_mean"]
    assert live == bodies(results, "average", channel="acoustic_discharge")[-1]["mean"]
    last, path = bodies(campaign.finish(), "average")
    assert (last["mean"], last["period_s"]) == (approx(true_discharge(), rel=2e-3), approx(period_s, rel=0.01))
    assert last["uncertainty"] > 0.007 * last["mean"] > last["random_uncertainty"]  # the meter's own errors are in it
    assert (path["mean"], path["unit"]) == (approx(channel_readings()["v1"], rel=2e-3), "m/s")
    assert campaign.finish() == []


@pytest.mark.parametrize("change_s", range(40, 52, 2))
def test_a_slow_meter_brings_nothing_of_the_last_load_into_a_point(change_s):
    time_s = np.arange(0.7, 110, 4.0)
    samples = blocks(time_s, channel_readings(scale=np.where(time_s < change_s, 2.0, 1.0)), units=UNITS)
    _, point = bodies(play(campaign_of(CHANNEL), samples), "point")
    assert point["discharge_m3_s"] == approx(true_discharge(), rel=1e-3)


def test_a_live_mean_tells_of_clipped_inputs_and_of_a_meter_that_stopped():
    time_s = np.arange(0, 200, 2.0)
    readings = channel_readings(scale=np.where(time_s < 140, 1.0, np.nan))
    campaign = campaign_of(CHANNEL + "[average.acoustic_discharge]\nwindow = 200\n[average.v1]\nwindow = 200")
    play(campaign, blocks(time_s, readings, units=UNITS, flags={"v5": Flag.CLIPPED}), finish=False)
    assert [codes(body) for body in bodies(campaign.finish(), "average")] == [{"clipped", "gap"}, {"gap"}]
