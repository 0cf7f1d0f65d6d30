import pytest

from daq_service.acquisition.advice import rig_warnings
from tests.support.channels import rig_with

EJX = 'model = "yokogawa_ejx110a"; range = ["-50 kPa", "50 kPa"]'
METHOD = "[water]; density = 1000; [pressure_time]; pipe_factor = 3; dp = %s"


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("damping = 2", "x: a damping of 2 s is too slow for a closure of less than about 20 s"),
        ("", "x: its damping is not stated"),
        ("damping = 0; square_root = true", "x: a square-root output"),
    ],
)
def test_a_transmitter_that_would_spoil_a_closure_is_named(keys, warning):
    (found,) = rig_warnings(rig_with(f"{EJX}; {keys}", tables=METHOD % '["x"]'))

    assert found.startswith(warning)


def test_a_quick_transmitter_and_a_damped_steady_reading_are_fine():
    assert rig_warnings(rig_with(f'{EJX}; damping = "40 ms"', tables=METHOD % '["x"]')) == []
    assert rig_warnings(rig_with(f"{EJX}; damping = 5")) == []


def test_transmitters_that_are_damped_unequally_are_named():
    rig = rig_with(f'{EJX}; damping = 0; [channels.y]; unit = "Pa"; damping = 0.05', tables=METHOD % '["x", "y"]')

    assert [warning.partition(",")[2][:24] for warning in rig_warnings(rig)] == [" y: their damping differ"]
