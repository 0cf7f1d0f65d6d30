"""The service's periodic duties: live values, health, and the watchdog."""

import asyncio
import contextlib
import math
import time

from daq_service.mqtt import topics
from daq_service.mqtt.publisher import Publisher
from daq_service.results import Json, to_json
from daq_service.service.evaluator import Evaluator
from daq_service.service.notify import notify, watchdog_s
from daq_service.service.status import Status
from daq_service.service.tasks import ServiceFailure
from daq_service.storage import Recorder

LIVE_S = 0.12  # a little longer than a device takes between blocks
LIVE_REST_S = 0.08  # after a block, in which further ones are not shown
CHECK_S = 0.25
HEALTH_S = 2.0
STUCK_S = 60.0  # ends the process where no watchdog has done so sooner


async def send_live(status: Status, publisher: Publisher, fresh: asyncio.Event) -> None:
    """Send about ten times a second, in step with the arriving blocks, so that none waits for a timer."""
    while True:
        if publisher.connected:
            publisher.offer(topics.LIVE, to_json(status.live()))
        # No rest after the timer: the block that it missed is about to come.
        rested_s = time.monotonic() + (LIVE_REST_S if fresh.is_set() else 0.0)
        fresh.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LIVE_S):
                await fresh.wait()
        if (left_s := rested_s - time.monotonic()) > 0:
            await asyncio.sleep(left_s)


async def send_state(status: Status, publisher: Publisher) -> None:
    """Send `meta` when the channels change, and `health` when a state changes or a heartbeat is due."""
    channels, states, sent_s = None, None, -math.inf
    while True:
        if (meta := status.meta())["channels"] != channels:
            channels = meta["channels"]
            publisher.retain(topics.META, to_json(meta))
        health = status.health()
        if _states(health) != states or time.monotonic() - sent_s >= HEALTH_S:
            states, sent_s = _states(health), time.monotonic()
            publisher.retain(topics.HEALTH, to_json(health))
            notify(STATUS="ready" if health["ready"] else f"not ready: {'; '.join(health['reasons'])}"[:500])
        await asyncio.sleep(CHECK_S)


async def feed_watchdog(evaluator: Evaluator, recorder: Recorder) -> None:
    """Vouch for the event loop, the evaluation and the recorder, whatever becomes of instruments and broker."""
    limit_s = watchdog_s()
    while True:
        if not recorder.alive:
            raise ServiceFailure("the recorder has stopped")
        if evaluator.stalled_s > max(STUCK_S, limit_s or 0.0):
            raise ServiceFailure(f"the evaluation has been stuck for {evaluator.stalled_s:.0f} s")
        if limit_s and evaluator.stalled_s < limit_s / 2:
            notify(WATCHDOG=1)
        await asyncio.sleep(min(1.0, (limit_s or math.inf) / 5))


def _states(health: Json) -> tuple[object, ...]:
    parts = [*health["instruments"].values(), health["disk"]]
    return health["ready"], len(health["reasons"]), health["backlog"] > 0, [part["state"] for part in parts]
