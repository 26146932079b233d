"""One event a message, with UUIDs as ids, from the same plain client to the daemon and to Redis."""

import json
import random
import select
import socket
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from benchmarks.contenders import Redis, Sumlabel
from benchmarks.measuring import print_table, scratch
from benchmarks.workloads import attachment, batches, queries, uuids

VERTICES, ROUNDS = 200_000, 5
CASES = [
    ("adjacent", 50, 1, 20_000),
    ("adjacent", 1, 500, 100_000),
    ("add", 50, 1, 10_000),
    ("add", 1, 500, 30_000),
    ("add_edge", 1, 500, 30_000),
]
"""The op, the connections, the requests in flight on each, and how many are sent."""


def as_json(op: str, first: str, *others: str) -> bytes:
    fields = {"vertex": first, "neighbours": others} if op == "add" else {"u": first, "v": others[0]}
    return json.dumps({"op": op, **fields}, separators=(",", ":")).encode() + b"\n"


def as_resp(op: str, *ids: str) -> bytes:
    words = ["SISMEMBER" if op == "adjacent" else "SADD", *ids]
    return "".join([f"*{len(words)}\r\n", *(f"${len(word)}\r\n{word}\r\n" for word in words)]).encode()


def run() -> None:
    stream, chooser = attachment(VERTICES), random.Random(3)
    ids = uuids(VERTICES + ROUNDS * sum(count for op, *_, count in CASES if op == "add"))
    known, fresh = ids[:VERTICES], iter(ids[VERTICES:])
    pairs = [(ids[max(pair)], ids[min(pair)]) for pair in queries(stream, 100_000)[0]]
    makers: dict[str, Callable[[], tuple[str, ...]]] = {
        "adjacent": lambda: chooser.choice(pairs),
        "add": lambda: (next(fresh), *chooser.sample(known, 3)),
        "add_edge": lambda: tuple(chooser.sample(known, 2)),
    }
    with ExitStack() as stack:
        servers: list[Any] = [
            Sumlabel(stack.enter_context(scratch()), "sidon"),
            Redis(stack.enter_context(scratch())),
        ]
        for server in servers:
            server.start()
            stack.callback(server.stop)
            for batch in batches(
                [(ids[vertex], [ids[other] for other in earlier]) for vertex, earlier in stream]
            ):
                server.add_many(batch)
        rows = []
        for op, connections, window, count in CASES:
            rates = []
            for _ in range(ROUNDS):
                events = [makers[op]() for _ in range(count)]
                rates.append(
                    [
                        _rate(server.socket, [spell(op, *event) for event in events], connections, window)
                        for server, spell in zip(servers, (as_json, as_resp), strict=True)
                    ]
                )
            ratios = sorted(ours / theirs for ours, theirs in rates)
            shape = f"{connections} connections, one at a time" if window == 1 else f"{window} in flight"
            medians = map(statistics.median, zip(*rates, strict=True))
            rows.append(
                [
                    f"`{op}`, {shape}",
                    *medians,
                    statistics.median(ratios),
                    f"{ratios[0]:.2f} to {ratios[-1]:.2f}",
                ]
            )
    print_table(["requests/s", "sumlabel", "Redis", "ratio", "range"], rows)


def _rate(path: str, requests: list[bytes], connections: int, window: int) -> float:
    """Each connection sends a window of requests, and the next once it has a line in reply to each."""
    waiting = [b"".join(requests[start : start + window]) for start in range(0, len(requests), window)][::-1]
    replies, due = [], {}
    with ExitStack() as stack, select.epoll() as ready:
        peers = {}
        for _ in range(connections):
            peer = stack.enter_context(socket.socket(socket.AF_UNIX))
            peer.connect(path)
            peers[peer.fileno()] = peer
            ready.register(peer, select.EPOLLIN)
        started = time.perf_counter()
        for number, peer in peers.items():
            peer.sendall(waiting.pop())
            due[number] = window
        while due:
            for number, _ in ready.poll():
                replies.append(data := peers[number].recv(1 << 16))
                due[number] -= data.count(b"\n")
                if not due[number] and waiting:
                    peers[number].sendall(waiting.pop())
                    due[number] = window
                elif not due[number]:
                    del due[number]
        taken = time.perf_counter() - started
    answered = b"".join(replies)
    assert answered.count(b'"ok":true') + answered.count(b"\r\n") == len(requests) and b"-ERR" not in answered
    return len(requests) / taken
