"""One rig channel as an NI channel. NI's default ranges fit none of these signals, so limits are always passed."""

from nidaqmx import Task, constants

from drivers.ni.settings import NiInput

# A current input has to reach past 21.6 mA to tell a transmitter's failure signal from its saturation.
_INPUT_RANGES = {"voltage": (-10.0, 10.0), "current": (0.0, 0.022), "bridge": (-25.0, 25.0)}
_WIRING = {
    "default": constants.TerminalConfiguration.DEFAULT,
    "differential": constants.TerminalConfiguration.DIFF,
    "rse": constants.TerminalConfiguration.RSE,
    "nrse": constants.TerminalConfiguration.NRSE,
    "pseudo_differential": constants.TerminalConfiguration.PSEUDO_DIFF,
}


def _usual_range(wanted: NiInput) -> tuple[float, float]:
    limits = (*_INPUT_RANGES[wanted.signal], *(wanted.signal_range or ()))
    return min(limits), max(limits)


def add_analog(task: Task, channel: str, wanted: NiInput) -> None:
    lowest, highest = wanted.input_range or _usual_range(wanted)
    if wanted.signal == "bridge":
        task.ai_channels.add_ai_bridge_chan(
            channel,
            min_val=lowest,
            max_val=highest,
            units=constants.BridgeUnits.MILLIVOLTS_PER_VOLT,
            bridge_config=constants.BridgeConfiguration[f"{wanted.bridge.upper()}_BRIDGE"],
            voltage_excit_val=wanted.excitation,
            nominal_bridge_resistance=wanted.bridge_resistance,
        )
        return
    add = task.ai_channels.add_ai_current_chan if wanted.signal == "current" else task.ai_channels.add_ai_voltage_chan
    shunt = {
        "shunt_resistor_loc": constants.CurrentShuntResistorLocation.EXTERNAL,
        "ext_shunt_resistor_val": wanted.shunt,
    }
    add(channel, "", _WIRING[wanted.wiring], lowest, highest, **(shunt if wanted.shunt else {}))


def add_frequency(task: Task, counter: str, wanted: NiInput) -> None:
    """Measure the frequency between ticks of the sample clock, with 0 Hz for a tick that saw no edge."""
    highest_hz = max(wanted.signal_range or (wanted.lowest_hz,))
    channel = task.ci_channels.add_ci_freq_chan(counter, min_val=wanted.lowest_hz / 2, max_val=highest_hz * 1.5)
    channel.ci_samp_clk_overrun_behavior = constants.SampClkOverrunBehavior.RETURN_SENTINEL_VALUE
    channel.ci_samp_clk_overrun_sentinel_val = 0
    if wanted.terminal:
        channel.ci_freq_term = wanted.terminal


def add_edge_count(task: Task, counter: str, wanted: NiInput) -> None:
    channel = task.ci_channels.add_ci_count_edges_chan(counter)
    if wanted.terminal:
        channel.ci_count_edges_term = wanted.terminal


def add_line(task: Task, line: str) -> None:
    task.di_channels.add_di_chan(line, line_grouping=constants.LineGrouping.CHAN_PER_LINE)
