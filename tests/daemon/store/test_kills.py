"""SIGKILL at random moments, under producers who each send again what was not answered."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from sumlabel_host.log.replay import replay
from sumlabel_host.log.verify import verify
from support.daemons import wait_until
from support.streams import assert_decodes_to, graph_of
from support.wire import Wire


class Producer:
    """Sends an endless stream of its own vertices, `batch` to a request and `window` requests at a time."""

    def __init__(self, name, encoding, batch, window):
        self._name, self._encoding, self._batch, self._window = name, encoding, batch, window
        self.labels = {}
        """Of the arrivals that were acknowledged."""

    def arrival(self, number):
        earlier = {number - 1, number // 2, number // 7} - {-1, number}
        return f"{self._name}{number}", [f"{self._name}{other}" for other in sorted(earlier)]

    def produce(self, url, requests=10**6):
        with suppress(ConnectionError), Wire(url, self._encoding) as wire:
            for _ in range(requests):
                starts = range(len(self.labels), len(self.labels) + self._batch * self._window, self._batch)
                batches = [[self.arrival(start + at) for at in range(self._batch)] for start in starts]
                wire.send(*({"op": "add_many", "arrivals": batch} for batch in batches))
                for batch in batches:
                    try:
                        reply = wire.receive()
                    except ValueError:  # The kill has cut the reply short.
                        return
                    if reply is None:
                        return
                    assert reply["ok"] and not reply["errors"], reply
                    self.labels.update(zip((vertex for vertex, _ in batch), reply["labels"], strict=True))


def kill_under_load(daemon, producers, chooser):
    counts = [len(producer.labels) for producer in producers]
    with ThreadPoolExecutor(len(producers)) as pool:
        running = [pool.submit(producer.produce, daemon.url) for producer in producers]
        try:
            wait_until(
                lambda: all(len(one.labels) > count for one, count in zip(producers, counts, strict=True))
            )
            time.sleep(chooser.uniform(0, 0.08))
        finally:
            daemon.kill()
        for future in running:
            future.result()


@pytest.mark.parametrize("kills", [3, pytest.param(200, marks=[pytest.mark.long, pytest.mark.timeout(3600)])])
def test_no_acknowledged_arrival_is_lost_or_doubled(make_daemon, kills):
    flags = (
        "--search-limit",
        200_000,
        "--segment-bytes",
        20_000,
        "--snapshot-bytes",
        1,
        "--retention-bytes",
        0,
    )
    daemon, chooser = make_daemon(*flags, start=False), random.Random(kills)
    producers = [Producer("a", "json", 1, 1), Producer("b", "msgpack", 1, 16), Producer("c", "msgpack", 8, 2)]
    for _ in range(kills):
        with Wire(daemon.start().url) as asker:
            # So that some kills strike while snapshots are written and segments deleted.
            asker.send(*[{"op": "snapshot"}] * chooser.choice([0, 2, 50]))
            kill_under_load(daemon, producers, chooser)
        stored = dict(replay(daemon.data).labelling.labels())
        for producer in producers:
            assert producer.labels.items() <= stored.items()

    daemon.start()
    for producer in producers:
        producer.produce(daemon.url, requests=1)
    labelling = verify(daemon.data).labelling
    stream = [producer.arrival(number) for producer in producers for number in range(len(producer.labels))]
    assert_decodes_to(labelling, graph_of(stream))
    assert dict(labelling.labels()) == {
        vertex: label for one in producers for vertex, label in one.labels.items()
    }
