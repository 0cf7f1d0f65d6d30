"""A usual rig: the demo's meters, counters and evaluations, with 16 analog inputs at 2 kS/s."""

import re

import numpy as np

from benchmarks.figures import Figure, all_of, at_most
from benchmarks.live import run_service, served_rig, started
from tests.support.basics import COMMAND, ROOT, free_port

ANALOG_INPUTS = 16


def usual_rig(folder):
    text = (ROOT / "config" / "demo.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(free_port()), text)
    text = re.sub(r"(?m)^rate = .*", 'rate = "2 kHz"', text)
    text = re.sub(r"(?m)^interval = .*", "", text)  # the demo hurries its meters, since it may run fast
    text = re.sub(r'\[channels[^[]*signal = "digital"', "", text)
    for number in range(len(re.findall(r'"ai\d+"', text)), ANALOG_INPUTS):
        text += f'\n[channels.pressure_{number}]\ninstrument = "daq"\nsource = "ai{number}"\n'
        text += 'model = "yokogawa_ejx110a"\nrange = ["0 kPa", "800 kPa"]\n'
    return served_rig(folder, text)


def usual(folder, short):
    rig = usual_rig(folder)
    with started(*COMMAND, "simulate", rig.path, ready="Ready") as (simulator, _):
        run = run_service(rig, simulator, 55 if short else 15 * 60)
    yield at_most("CPU", run.service.cpu_percent, 10, "% of a core")
    yield at_most("Peak memory", run.service.memory_mb.max(), 200, "MB")
    thirds = [run.service.part(third, of=3) for third in range(3)]
    memory_mb, percent = [np.median(each.memory_mb) for each in thirds], [each.cpu_percent for each in thirds]
    # The detector's history fills during the first third.
    for name, figures, limit, unit in ("Memory", memory_mb, 1.03, "MB"), ("CPU", percent, 1.1, "%"):
        each = f"{', '.join(f'{figure:.3g}' for figure in figures)} {unit}"
        yield at_most(f"{name}, last third over the middle one", figures[2] / figures[1], limit, "times", each)
    yield at_most("Samples lost", run.lost_samples, 0, "")
    restarts = [instrument["restarts"] for instrument in run.heard("health")[-1][1]["instruments"].values()]
    yield all_of("Instruments that never failed", restarts.count(0), len(restarts))
    yield all_of("Closures valid", sum(closure["valid"] for closure in run.closures), len(run.closures))
    yield Figure("The simulator, apart", f"{run.simulator.cpu_percent:.1f} % of a core")
