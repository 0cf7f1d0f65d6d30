"""Running a driver by hand, as the supervisor would."""

import asyncio
from contextlib import aclosing, asynccontextmanager, suppress

from daq_service.units import parse_quantity
from drivers import DriverError
from drivers.registry import find_driver

# One record of the Accusonic's stream: LDF116005 is the one literal field known, the rest are a logger's examples.
ACCUSONIC_RECORD = (
    b"LDF116005#LDO16620621#LDS16000#LDT15#LDE1241#"
    b"LDV156#LDV2134#LDV3-100#LDV40#LDV50#LDV60#LDV70#LDV80#"
    b"LDG19#LDG24#LDG317#LDG440#LDG540#LDG640#LDG740#LDG840#"
    b"LDC11485#LDC21506#LDC31489#LDC40#LDC50#LDC60#LDC70#LDC80#"
    b"LDB192#LDB2101#LDB399#LDB412#LDB51#LDB66#LDB77#LDB82" + b" " * 13
)


def make_driver(name, inputs, **settings):
    """Build a driver from rig-file keys. An input that is plain text is its `source`."""
    driver, context = find_driver(name), {"parse_quantity": parse_quantity, "folder": "."}
    tables = {channel: {"source": keys} if isinstance(keys, str) else keys for channel, keys in inputs.items()}
    return driver(
        driver.settings_model.model_validate(settings, context=context),
        {channel: driver.input_model.model_validate(keys, context=context) for channel, keys in tables.items()},
    )


@asynccontextmanager
async def opened(driver):
    try:
        await driver.open()
        async with aclosing(driver.blocks()) as blocks:
            yield blocks
    finally:
        await driver.close()


async def first_block(driver):
    async with opened(driver) as blocks:
        return await anext(blocks)


async def failure(blocks):
    """Read on until the driver fails, and return its message."""
    try:
        async with asyncio.timeout(40):
            async for _ in blocks:
                pass
    except DriverError as error:
        return str(error)
    raise AssertionError("the blocks came to an end")


def latest(block):
    return dict(zip(block.names, block.values[:, -1].tolist(), strict=True))


@asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def supervised(driver):
    """Keep a driver going, reopening it after each failure. Gives the lists of its blocks and of its errors."""
    seen, errors = [], []

    async def keep_going():
        while True:
            try:
                async with opened(driver) as blocks:
                    async for block in blocks:
                        seen.append(block)
            except DriverError as error:
                errors.append(str(error))
                await asyncio.sleep(0.01)

    async with running(keep_going()):
        yield seen, errors


async def repeat(send, data):
    """Send `data` a hundred times a second, like an instrument that talks unasked."""
    while True:
        send(data)
        await asyncio.sleep(0.01)
