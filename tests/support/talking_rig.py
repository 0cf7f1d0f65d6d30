"""A rig's side of the MQTT topics, with no service behind it."""

import asyncio
import contextlib
import json

from tests.support import payloads
from tests.support.basics import until
from tests.support.mosquitto import Subscriber

NOT_RETAINED = {"live", "closure/progress", "closure", "point", "annotation", "curve"}


class TalkingRig:
    def __init__(self, client, name):
        self.client = client
        self.name = name
        self.live = payloads.LIVE
        self.progress = {"state": "armed"}
        self.health = payloads.HEALTH
        self.silent = False

    def say(self, topic, payload):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self.client.publish(f"daq/{self.name}/{topic}", text, retain=topic not in NOT_RETAINED)

    def introduce(self, **meta):
        self.say("status", "online")
        self.say("meta", payloads.META | meta)

    async def keep_talking(self):
        while True:
            if not self.silent:
                self.say("health", self.health)
                self.say("live", self.live)
                self.say("closure/progress", self.progress)
            await asyncio.sleep(0.1)


@contextlib.asynccontextmanager
async def talking_rig(url, name="unit-1", **meta):
    with Subscriber(url, f"daq/{name}/command", wait=False) as client:
        await until(client.subscribed.is_set)
        rig = TalkingRig(client, name)
        rig.introduce(**meta)
        task = asyncio.create_task(rig.keep_talking())
        try:
            yield rig
        finally:
            task.cancel()
            await asyncio.wait([task])
