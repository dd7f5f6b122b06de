"""These measurements are asyncio programs, which use nothing but the public network API."""

import asyncio

import numpy as np

from codec import Field
from emulator.experiments.textbook.estimates import Estimate, mean, mean_of_batches
from emulator.network.node import Node
from emulator.network.virtual_loop import simulate
from emulator.opening import open_network

# Links keep their default speed, at which a packet takes one round of a millisecond.
_PACKET_SECONDS = 0.001


def queueing_wait(load: float, packets: int, seed: int) -> Estimate:
    """Measure the mean wait in a link's queue, in packet times, under Poisson arrivals."""

    async def offer(node: Node) -> None:
        for gap in node.rng.exponential(_PACKET_SECONDS / load, packets).tolist():
            await asyncio.sleep(gap)
            node.send("b", np.float64(node.now).tobytes())

    async def main() -> list[float]:
        scenario = {"seed": seed, "topology": {"edges": [["a", "b"]]}, "links": {"delay": 0}}
        async with open_network(scenario) as network, asyncio.TaskGroup() as tasks:
            tasks.create_task(offer(network["a"]))
            waits, receiver = [], network["b"]
            for _ in range(packets):
                (offered,) = np.frombuffer((await receiver.receive()).data)
                waits.append((receiver.now - offered) / _PACKET_SECONDS - 1)
        return waits

    return mean_of_batches(simulate(main()))


def batch_rank(hops: int, loss: float, size: int, batches: int, seed: int) -> Estimate:
    """Measure a batch's rank at the end of a line, whose nodes recode it once it has passed."""
    field, ranks = Field(256), list[int]()
    period = (size + 1) * _PACKET_SECONDS

    async def recode(node: Node, hop: int) -> None:
        for batch in range(batches):
            held = [] if hop else list(field.identity(size))
            # Nobody is told of a loss, so a node waits until the whole batch must have come.
            while message := await node.receive(until=(batch + hop) * period):
                held.append(message.data)
            packets = np.array(held, field.dtype).reshape(-1, size)
            if not node.successors:
                ranks.append(field.rank(packets))
                continue
            for packet in field.matmul(field.random(node.rng, size, len(packets)), packets):
                node.send(node.successors[0], packet, batch)

    async def main() -> None:
        line = {"kind": "line", "hops": hops}
        scenario = {"seed": seed, "topology": line, "links": {"loss": loss, "delay": 0}}
        names = ["s", *(f"r{hop}" for hop in range(1, hops)), "t"]
        async with open_network(scenario) as network:
            await asyncio.gather(*(recode(network[name], hop) for hop, name in enumerate(names)))

    simulate(main())
    return mean(ranks)
