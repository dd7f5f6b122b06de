import asyncio
import signal
import sys
import threading
from contextlib import suppress
from itertools import count

import pytest

import emulator


@pytest.fixture(autouse=True)
def usual_handler():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread handles signals")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press_ctrl_c_at_call(number):
    """Send the signal after this many more calls and returns, in whatever code runs then."""
    events = count()

    def profile(*_):
        if next(events) == number:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(profile)


def test_every_task_cleans_up_wherever_ctrl_c_strikes():
    async def worker(cleaned):
        try:
            while True:
                await asyncio.sleep(1)
        finally:
            cleaned.append(asyncio.current_task())

    async def main(number, cleaned):
        workers = [asyncio.create_task(worker(cleaned)) for _ in range(2)]
        await asyncio.sleep(0)
        press_ctrl_c_at_call(number)
        await asyncio.wait(workers)

    for number in range(300):  # several turns of the loop
        cleaned = []
        with pytest.raises(KeyboardInterrupt):
            emulator.simulate(main(number, cleaned))
        assert len(cleaned) == 2


@pytest.mark.parametrize("presses", [1, 2])
def test_a_ctrl_c_that_was_swallowed_still_ends_the_run(presses):
    async def main():
        with suppress(KeyboardInterrupt):
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)
        for _ in range(10_000):
            await asyncio.sleep(1)

    with pytest.raises(KeyboardInterrupt):
        emulator.simulate(main())


def test_a_ctrl_c_in_the_last_turn_is_not_lost():
    async def main():
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        emulator.simulate(main())


def test_a_second_ctrl_c_stops_a_task_that_never_waits():
    survived = []

    async def main():
        for press in (1, 2, 3):
            signal.raise_signal(signal.SIGINT)
            survived.append(press)

    with pytest.raises(KeyboardInterrupt):
        emulator.simulate(main())
    assert survived == [1]
