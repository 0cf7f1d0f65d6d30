"""Many rigs on one Mosquitto, with one dashboard: is every result shown, and how old are the values on the screen?

Run as `python -m benchmarks.fleet`. The rigs are one process that publishes what the service does, at its rates. One
channel carries the time of sending, and Chromium reads it back from the page.
"""

import argparse
import asyncio
import contextlib
import json
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from tests.support import payloads
from tests.support.basics import COMMAND
from tests.support.browser import chromium, clean_page
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.talking_rig import TalkingRig

TICK_S = 0.1
CYCLE_TICKS = 100  # every rig closes once in 10 s, and its gate moves for a third of that
CHANNELS = ["sent_ms", *(f"channel_{number}" for number in range(23))]
MILLISECONDS = 10**9  # the clock channel wraps here, so that the page shows all its digits
TARGET_AGE_S = 1.0

WATCH = f"""() => {{
  window.ages = [];
  window.results = new Set();
  setInterval(() => {{
    for (const card of document.querySelectorAll("#fleet > li")) {{
      const sent = parseInt(card.querySelector("dd").textContent);
      ages.push(((Date.now() - sent) % {MILLISECONDS}) / 1000);
      const figure = card.querySelector(".figure strong");
      if (figure) results.add(card.querySelector("a").textContent + " " + figure.textContent);
    }}
  }}, 70);
}}"""


def publish(url: str, rigs: int, cycles: int, watching) -> None:
    trace = payloads.detail(2000)
    moving = {"state": "closing", "discharge_m3_s": 5.0, "trace": payloads.detail(300)["trace"]}
    trace_text, moving_text = json.dumps({"id": "c0", **trace}), json.dumps(moving)
    with contextlib.ExitStack() as stack:
        fleet = [TalkingRig(stack.enter_context(Subscriber(url, "unused")), f"rig-{n}") for n in range(rigs)]
        for rig in fleet:
            rig.introduce(channels={name: {"unit": "Pa"} for name in CHANNELS}, pressure_time={"reference": "sent_ms"})
        closed = [0] * rigs
        for tick in range(sys.maxsize):
            for number, rig in enumerate(fleet):
                phase = (tick + number * CYCLE_TICKS // rigs) % CYCLE_TICKS
                live = {name: math.sin(tick + index) for index, name in enumerate(CHANNELS)}
                rig.say("live", live | {"time": payloads.TIME, "sent_ms": int(time.time() * 1000) % MILLISECONDS})
                if phase % 20 == 0:
                    rig.say("health", payloads.HEALTH)
                if phase >= 2 * CYCLE_TICKS // 3 and phase % 2:
                    rig.say("closure/progress", moving_text)
                elif phase % 10 == 0:
                    rig.say("closure/progress", {"state": "armed"})
                if phase == 0 and watching.is_set() and closed[number] < cycles:
                    closed[number] += 1
                    rig.say("closure", payloads.closure(closed[number], discharge_m3_s=float(closed[number])))
                    rig.say("closure/trace", trace_text)
            time.sleep(TICK_S - time.monotonic() % TICK_S)


@contextlib.contextmanager
def dashboard_on(url: str) -> Iterator[tuple[str, psutil.Process]]:
    with psutil.Popen([*COMMAND, "dashboard", "--broker", url, "--port", "0"], stdout=subprocess.PIPE) as process:
        try:
            yield process.stdout.readline().decode().split()[-1], process
        finally:
            process.terminate()


async def watch(url: str, process: psutil.Process, rigs: int, cycles: int, watching) -> dict[str, float]:
    async with chromium() as browser, clean_page(browser, url, viewport={"width": 1920, "height": 1080}) as page:
        await page.goto(url)
        await page.locator("#fleet > li dl:not(.stale):has(dd)").nth(rigs - 1).wait_for()
        await page.evaluate(WATCH)
        watching.set()
        process.cpu_percent()
        await asyncio.sleep((cycles + 0.2) * CYCLE_TICKS * TICK_S)
        ages, shown = await page.evaluate("[ages, results.size]")
    return {
        "results_sent": rigs * cycles,
        "results_shown": shown,
        "median_age_s": float(np.median(ages)),
        "p99_age_s": float(np.percentile(ages, 99)),
        "largest_age_s": max(ages),
        "dashboard_cpu_percent": process.cpu_percent(),
        "dashboard_memory_mb": round(process.memory_info().rss / 1e6),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=50)
    parser.add_argument("--closures", type=int, default=6, help="of each rig, 10 s apart")
    options = parser.parse_args()
    watching = multiprocessing.Event()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        fleet = multiprocessing.Process(target=publish, args=(broker.url, options.rigs, options.closures, watching))
        fleet.start()
        try:
            with dashboard_on(broker.url) as (url, process):
                figures = asyncio.run(watch(url, process, options.rigs, options.closures, watching))
        finally:
            fleet.terminate()
            fleet.join()
    print(json.dumps(figures, indent=2))
    return 0 if figures["results_shown"] == figures["results_sent"] and figures["largest_age_s"] < TARGET_AGE_S else 1


if __name__ == "__main__":
    sys.exit(main())
