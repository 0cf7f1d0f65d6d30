import math
from dataclasses import replace

import numpy as np
import pytest

from simulators import Pipe, Segment, Sensor, gate_law, simulate_pipe

AREA = math.pi / 4
IDEAL = Pipe(
    [Segment(600, 1.0)], head_m=200, discharge_m3_s=AREA, wave_speed_m_s=1200, friction_factor=0, damping_per_s=0
)
SLAM = gate_law((1, 1), (1.05, 0))


def rise_at_gate(pipe, duration_s=12):
    record = simulate_pipe(pipe, SLAM, taps_m=[pipe.length_m], duration_s=duration_s)
    return record.time_s, record.pressures_pa[0] - pipe.density_kg_m3 * 9.81 * pipe.head_m


def test_sudden_closure_gives_joukowskys_rise():
    _, rise = rise_at_gate(IDEAL)
    assert rise.max() == pytest.approx(999.7 * 1200 * 1.0, rel=1e-9)


@pytest.mark.parametrize("lengths", [[600], [130, 55, 415]])
def test_after_wave_has_the_period_4L_over_a(lengths):
    time_s, rise = rise_at_gate(replace(IDEAL, segments=[Segment(length, 1.0) for length in lengths]))
    falling_s = time_s[1:][(rise[:-1] > 1e4) & (rise[1:] <= 1e4)]
    assert np.diff(falling_s).mean() == pytest.approx(4 * 600 / 1200, rel=0.005)


def test_after_wave_decays_at_the_stated_rate():
    time_s, rise = rise_at_gate(replace(IDEAL, damping_per_s=0.2))
    first, fourth = np.interp([1.5, 7.5], time_s, rise)
    assert math.log(first / fourth) / 6 == pytest.approx(0.2, rel=0.01)


def test_steady_pressures_follow_darcy_and_bernoulli():
    pipe = Pipe([Segment(100, 1.0), Segment(50, 0.5)], head_m=100, discharge_m3_s=1.0, friction_factor=0.02)
    record = simulate_pipe(pipe, 1.0, taps_m=[33, 141], duration_s=1)
    wide, narrow = (999.7 / 2 * (1 / area) ** 2 for area in (AREA, AREA / 4))
    assert record.dp_pa == pytest.approx(wide - narrow - 0.02 * (67 / 1.0 * wide + 41 / 0.5 * narrow))
    assert record.discharge_m3_s == pytest.approx(1.0)


def test_quasi_steady_friction_follows_the_moody_chart():
    pipe = Pipe([Segment(100, 1.0)], head_m=50, discharge_m3_s=AREA, roughness_m=1e-3, viscosity_m2_s=1e-6)
    record = simulate_pipe(pipe, 1.0, taps_m=[0, 100], duration_s=0.2)
    assert -record.dp_pa / (100 * 999.7 / 2) == pytest.approx(0.01994, rel=0.01)  # Colebrook at Re 1e6, k/D 0.001


def test_impulse_between_the_taps_equals_the_momentum_lost():
    segments = [Segment(20, 2.0), Segment(10, 2.0, 1.6), Segment(30, 1.6)]
    pipe = Pipe(segments, head_m=40, discharge_m3_s=8, leakage_m3_s=0.1, friction_factor=0, damping_per_s=1.5)
    record = simulate_pipe(pipe, gate_law((1, 1), (4, 0), smooth=True), taps_m=[7, 52], duration_s=14, rate_hz=1000)
    dynamic = 999.7 / 2 * record.discharge_m3_s**2 * ((AREA * 1.6**2) ** -2 - (AREA * 2.0**2) ** -2)
    pipe_factor = (13 / 2.0**2 + 10 / (2.0 * 1.6) + 22 / 1.6**2) / AREA
    lost = np.trapezoid(record.dp_pa + dynamic, record.time_s) / (999.7 * pipe_factor)
    assert lost == pytest.approx(8 - 0.1, rel=2e-4)
    assert record.discharge_m3_s[-1] == pytest.approx(0.1, rel=1e-3)


def test_flow_settles_at_the_steady_discharge_of_a_new_opening():
    pipe = Pipe([Segment(80, 1.0)], head_m=30, discharge_m3_s=3, roughness_m=1e-4)
    record = simulate_pipe(pipe, gate_law((0.5, 0.9), (2, 0.4)), taps_m=[0], duration_s=10)
    assert record.discharge_m3_s[[0, -1]] == pytest.approx([pipe.steady_discharge_m3_s(at) for at in (0.9, 0.4)])


def test_each_tap_has_its_own_repeatable_noise():
    def noise(seed):
        record = simulate_pipe(IDEAL, 1.0, taps_m=[9, 9], duration_s=30, sensor=Sensor(noise=10, seed=seed))
        return record.pressures_pa

    assert np.array_equal(noise(1), noise(1))
    assert np.abs(np.corrcoef([*noise(1), *noise(2)]) - np.eye(4)).max() < 0.2


def test_impossible_pipes_are_refused():
    with pytest.raises(ValueError, match="outside the pipe"):
        simulate_pipe(IDEAL, 1.0, taps_m=[601], duration_s=1)
    with pytest.raises(ValueError, match="cannot drive"):
        replace(IDEAL, friction_factor=0.02, discharge_m3_s=100).steady_discharge_m3_s(1)
