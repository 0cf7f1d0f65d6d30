import math

import numpy as np
import pytest
from scipy.integrate import quad

from simulators import Pipe, Segment, profiles
from simulators.plant import Plant, Tailrace, Turbine
from simulators.scenario import Scenario, Stage
from simulators.signals import Forgotten, value_at

PIPE = Pipe([Segment(100, 1.0)], head_m=50, discharge_m3_s=2.5, leakage_m3_s=0.02, damping_per_s=1.0)
TURBINE = Turbine(
    10.0, 0.6, 1.5, inlet_elevation_m=1.0, friction_torque_n_m=40, generator_efficiency=((0, 0.9), (2e6, 1))
)
CLOSURE = (Stage(0.8, 2, 8), Stage(0.0, 4, 16))


def plant(repeat=False):
    return Plant(PIPE, (20, 90), TURBINE, Tailrace(level_m=3.0, sloshing_m=0.05), Scenario(CLOSURE, repeat=repeat))


def readings(plant, time_s):
    return {name: value_at(quantity.signal, time_s) for name, quantity in plant.quantities().items()}


def test_instruments_readings_give_back_the_true_efficiency():
    running = plant()
    read = readings(running, 9.0)
    flow = read["discharge"]
    energy = read["inlet_pressure"] / 999.7 + 9.81 * (1.0 - read["tailwater_level"]) + flow**2 / 2 * (0.6**-2 - 1.5**-2)
    shaft_w = math.tau * read["speed"] * read["torque"]
    runner_w = shaft_w + math.tau * read["speed"] * read["friction_torque"]
    assert runner_w / (999.7 * flow * energy) == pytest.approx(running.efficiency(flow))
    assert running.efficiency(flow) == pytest.approx(0.93, abs=1e-4)
    assert read["generator_power"] / shaft_w == pytest.approx(0.9 + read["generator_power"] / 2e7, rel=1e-4)
    assert read["volume"] == pytest.approx(9 * flow, rel=0.002)


def test_net_head_is_the_fall_less_friction_and_the_exit_loss():
    read = readings(plant(), 11.75)  # the tailrace is at its highest
    losses_m = read["discharge"] ** 2 / (2 * 9.81) * (0.015 * 100 / (math.pi / 4) ** 2 + 1.5**-2)
    assert read["tailwater_level"] == pytest.approx(3.05)
    assert read["net_head"] == pytest.approx(read["headwater_level"] - 3.05 - losses_m, abs=0.005)


def test_guide_vanes_wait_for_the_scenario_to_begin_and_then_repeat():
    running = plant(repeat=True)
    assert readings(running, 15)["opening"] == 0.8
    running.waterway.begin(20)
    shut, reopened = readings(running, 48), readings(running, 59.9)
    assert (shut["limit_switch"], reopened["limit_switch"]) == (1, 0)
    assert shut["discharge"] == pytest.approx(0.02, rel=0.01)
    assert reopened["discharge"] == pytest.approx(PIPE.steady_discharge_m3_s(0.8), rel=1e-3)


def test_stages_are_counted_through_the_rounds():
    times_s = (-1, 0, 9.9, 10, 30, 45)
    assert [Scenario(CLOSURE, repeat=True).stages_begun(at) for at in times_s] == [0, 1, 1, 2, 3, 4]
    assert [Scenario(CLOSURE).stages_begun(at) for at in times_s] == [0, 1, 1, 2, 3, 3]


def test_history_is_a_ring_that_never_passes_the_present_off_as_the_past(monkeypatch):
    time_s = np.arange(1000, 1500) / 100
    unbounded = plant().waterway
    unbounded.begin(0)
    expected = unbounded.discharge_m3_s(time_s)
    monkeypatch.setattr("simulators.waterway._KEPT_STEPS", 640)
    bounded = plant().waterway
    bounded.begin(0)
    assert np.array_equal(bounded.discharge_m3_s(time_s), expected)
    with pytest.raises(Forgotten):
        bounded.discharge_m3_s(time_s - 5)


def test_path_velocities_integrate_to_the_discharge():
    def in_the_open(z):
        return profiles.open_channel_path_m_s(np.array(1.0), np.array(2.0), 3.0, 0.5, z) * (3.0 + z)

    in_a_circle = quad(lambda z: profiles.circular_path_per_m2(2, z) * 2 * math.sqrt(z * (2 - z)), 0, 2, epsabs=1e-5)
    in_a_rectangle = quad(lambda z: profiles.rectangular_path_per_m2(3, 2, z) * 3, 0, 2, points=[1])
    assert [in_a_circle[0], in_a_rectangle[0], quad(in_the_open, 0, 2)[0]] == pytest.approx([1, 1, 1], abs=1e-4)
