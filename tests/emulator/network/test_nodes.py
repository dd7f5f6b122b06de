"""Programs on an open network, in virtual and in real time."""

import asyncio

import networkx as nx
import numpy as np
import pytest

import emulator
from emulator import open_network, simulate

PAIR = {"topology": {"edges": [["a", "b"]]}}
either_clock = pytest.mark.parametrize("run", [simulate, asyncio.run], ids=["virtual", "real"])


@either_clock
def test_one_program_runs_on_either_clock(run):
    async def main():
        async with open_network(PAIR, settings={"links.delay": "50 ms"}) as network:
            a, b = network["a"], network["b"]
            a.send("b", b"hello", 7)
            message = await b.receive()
            return (message.sender, message.data, message.generation, network.packet_hops), b.now

    seen, now = run(main())
    assert seen == ("a", b"hello", 7, 1)
    assert now == pytest.approx(0.051) if run is simulate else now >= 0.051


@either_clock
def test_the_usual_asyncio_tools_work_and_a_timeout_loses_no_packet(run):
    async def echo(node, seen):
        while True:
            message = await node.receive()
            await seen.put(message.data)
            await asyncio.sleep(0.3)
            node.send(message.sender, await asyncio.to_thread(bytes.upper, message.data))

    async def main():
        async with open_network(PAIR) as network, asyncio.TaskGroup() as tasks:
            a, seen = network["a"], asyncio.Queue()
            server = tasks.create_task(echo(network["b"], seen))
            a.send("b", b"ping")
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(a.receive(), 0.002)
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(0.002):
                    await a.receive()
            assert await a.receive(until=0.01) is None and a.now >= 0.01
            answer = await asyncio.wait_for(a.receive(), 30)
            server.cancel()
            return await seen.get(), answer.data

    assert run(main()) == (b"ping", b"PING")


def test_ready_paces_a_sender_so_that_nothing_waits():
    async def main():
        async with open_network(PAIR, settings={"links.queue": 0}) as network:
            for _ in range(1000):
                await network["a"].ready("b")
                assert network["a"].send("b", b"")
            return network["a"].now

    assert simulate(main()) == pytest.approx(0.999)


def test_several_tasks_may_wait_on_one_node():
    async def main():
        async with open_network(PAIR) as network:
            b = network["b"]
            waiting = asyncio.gather(b.receive(), b.receive(until=0.0005), b.receive())
            network["a"].send("b", b"1"), network["a"].send("b", b"2")
            return sorted(message.data if message else b"" for message in await waiting)

    assert simulate(main()) == [b"", b"1", b"2"]


def test_a_graph_keeps_its_cycles_and_its_dead_ends_and_needs_no_source():
    async def main(graph):
        async with open_network({"topology": {"graph": graph}}) as network:
            network[0].send(1, b"by id")
            assert (await network["1"].receive()).sender == "0"
            ends = ("successors", "predecessors", "neighbours")
            return {name: [set(getattr(network[name], own)) for own in ends] for name in network}

    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 3)])
    graph.add_node(9)
    for own in (graph, graph.to_undirected()):
        both, directed = own.to_undirected(), own.to_directed()
        assert simulate(main(own)) == {
            str(n): [set(map(str, end)) for end in (directed.succ[n], directed.pred[n], both[n])]
            for n in own
        }


def test_a_seed_gives_one_outcome_and_each_node_its_own_randomness():
    async def main(seed):
        async with open_network(PAIR, settings={"seed": seed, "links.loss": 0.5}) as network:
            for _ in range(200):
                network["a"].send("b", b"")
            return network.emulated_losses, *(node.rng.random() for node in network.values())

    first, again, other = (simulate(main(seed)) for seed in (1, 1, 2))
    assert first == again and len({*first[1:], *other[1:]}) == 4


def test_a_second_network_counts_time_from_its_own_opening():
    async def once():
        async with open_network(PAIR) as network:
            network["a"].send("b", b"")
            await network["b"].receive()
            while network["b"].now < 0.3:
                await network["b"].receive(until=0.3)
            return network["b"].now

    async def main():
        await asyncio.sleep(1234.567)
        return await once(), await once()

    assert simulate(main()) == pytest.approx((0.3, 0.3))


def test_a_sender_may_reuse_its_buffer():
    async def main():
        async with open_network(PAIR) as network:
            for buffer in (np.ones(3, np.uint8), bytearray([1, 1, 1])):
                network["a"].send("b", buffer)
                buffer[0] = 9
            return [list((await network["b"].receive()).data) for _ in range(2)]

    assert simulate(main()) == [[1, 1, 1]] * 2


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        (("c", b""), ValueError, "node 'a' has no link to 'c'; its neighbours are 'b'"),
        (("b", "text"), TypeError, "bytes or an array of symbols, not str"),
        (("b", [256]), ValueError, r"256, which is not in GF\(256\)"),
        (("b", np.zeros((2, 2), int)), ValueError, "must be one packet"),
        (("b", b"", -1), ValueError, "generation must be a whole number"),
        (("b", b"", 0.5), ValueError, "generation must be a whole number"),
    ],
)
def test_a_bad_packet_is_named(arguments, error, text):
    async def main():
        async with open_network(PAIR) as network:
            network["a"].send(*arguments)

    with pytest.raises(error, match=text):
        simulate(main())


@either_clock
def test_a_node_s_exception_ends_the_run_although_nobody_awaits_it(run):
    async def crash(node):
        await node.receive()
        raise ZeroDivisionError

    async def main():
        async with open_network(PAIR) as network:
            task = asyncio.create_task(crash(network["b"]))
            while True:
                network["a"].send("b", b"")
                await asyncio.sleep(0.001)
                assert network["a"].now < 60, task

    with pytest.raises(ZeroDivisionError):
        run(main())


@either_clock
def test_an_exception_that_is_awaited_is_the_program_s_own_affair(run):
    async def crash(node):
        await node.receive(until=node.now + 0.02)
        raise ZeroDivisionError

    async def main():
        async with open_network(PAIR) as network:
            (error,) = await asyncio.gather(crash(network["b"]), return_exceptions=True)
            (failed,), _ = await asyncio.wait([asyncio.create_task(crash(network["a"]))])
            errors = {type(error), type(failed.exception())}
            await asyncio.sleep(0.05)
            return errors

    assert run(main()) == {ZeroDivisionError}


@either_clock
def test_leaving_the_block_ends_the_nodes_tasks(run):
    async def main():
        async with open_network(PAIR) as network:
            task = asyncio.create_task(network["b"].receive())
            await asyncio.sleep(0)
        with pytest.raises(RuntimeError, match="the network is closed"):
            network["a"].send("b", b"")
        return task.cancelled()

    assert run(main())


def test_a_deadlock_names_who_waits():
    async def main():
        async with open_network(PAIR, settings={"links.loss": 1}) as network:
            network["a"].send("b", b"")
            await asyncio.gather(network["a"].receive(), network["b"].receive())

    with pytest.raises(RuntimeError, match=r"deadlock.*node 'a' waits in receive.*node 'b' waits"):
        simulate(main())


def test_an_open_network_says_what_it_leaves_out_of_a_scenario():
    async def main(scenario):
        async with open_network(scenario) as network:
            return network.notices

    assert simulate(main(PAIR)) == ()
    assert "filters.nodes" in simulate(main("filter-rescue"))[0]
    with pytest.raises(emulator.ScenarioError, match=r"adversaries.0.node: unknown node 'x'"):
        simulate(main(PAIR | {"adversaries": [{"node": "x"}]}))


def test_the_virtual_clock_jumps_and_keeps_equal_timers_in_order():
    async def main():
        loop, order = asyncio.get_running_loop(), []
        for index in range(50):
            loop.call_later(5, order.append, index)
        loop.call_later(1, order.append, "cancelled").cancel()
        loop.call_soon(order.append, "cancelled").cancel()
        await asyncio.gather(asyncio.sleep(86_400), asyncio.sleep(3))
        return loop.time(), order

    assert simulate(main()) == (86_400, list(range(50)))


@pytest.mark.parametrize("ending", ["returns", "waits", "sleeps on"])
def test_a_child_task_s_exception_is_never_swallowed(ending):
    async def crash():
        raise ZeroDivisionError

    async def main():
        tasks = [asyncio.create_task(crash())]
        if ending == "waits":
            await asyncio.Event().wait()
        await asyncio.sleep(1)
        while ending == "sleeps on":
            tasks.clear()
            await asyncio.sleep(1)
        return tasks

    with pytest.raises(ZeroDivisionError):
        simulate(main())


def test_cancelled_timeouts_take_no_memory():
    async def main():
        for _ in range(3000):
            async with asyncio.timeout(1e6):
                await asyncio.sleep(1)
        return len(asyncio.get_running_loop()._events)

    assert simulate(main()) < 10


async def test_simulate_works_where_a_loop_is_running_as_in_a_notebook():
    assert simulate(asyncio.sleep(3600, "done")) == "done"
