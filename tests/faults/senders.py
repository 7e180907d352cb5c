"""Senders that remember what they were told, and hold it against the store."""

import json
import os
import random
import threading
import time
from collections import Counter, deque
from contextlib import contextmanager, suppress
from itertools import count

import grpc

from spanledger.store.sql_console import MAX_ROWS
from tests.support.otlp import chat, request, root, tool, trace_id
from tests.support.program import PATIENCE, wait_for

SEED = int(os.environ.get("FAULT_SEED", "1"))
ROUNDS = int(os.environ.get("FAULT_ROUNDS", "3"))
FEW_ROUNDS = range(max(ROUNDS // 10, 1))
EVENTS_PER_RUN = 4
_MAX_REQUESTS, _MAX_SECONDS = 20_000, 5 * PATIENCE


def run_of(number):
    """Every tenth has a finding."""
    name = "lookup" if number % 10 else "drop_db"
    return [chat(trace=number), tool(name, {"n": number}, result="x" * 200, trace=number), root(trace=number)]


class Senders:
    """Each request holds whole runs. One that is not acknowledged is sent again, as an exporter would."""

    def __init__(self, table="events"):
        self.acknowledged, self.refusals, self._table = set(), [], table
        self._unanswered, self._next, self._taken_by = deque(), count(), Counter()

    def _numbers(self, new):
        with suppress(IndexError):
            if not new:
                return self._unanswered.popleft()
        place = next(self._next)
        assert place < _MAX_REQUESTS
        # Both sides of the size at which a request goes to a decoding process.
        return range(place * 100, place * 100 + random.Random(f"{SEED} {place}").choice((1, 3, 10, 40)))

    def send(self, receiver, new=False):
        numbers = self._numbers(new)
        try:
            receiver.export(request(*(span for number in numbers for span in run_of(number))))
        except grpc.RpcError as error:
            self.refusals.append(error.code())
            self._unanswered.append(numbers)
            return False
        self.acknowledged.update(numbers)
        self._taken_by[receiver] += len(numbers)
        return True

    @contextmanager
    def sending(self, *receivers):
        done, deadline = threading.Event(), time.monotonic() + _MAX_SECONDS

        def keep_sending(turn):
            while not done.is_set() and time.monotonic() < deadline:
                done.wait(0.01 if self.send(receivers[(turn := turn + 1) % len(receivers)]) else 0.1)

        threads = [threading.Thread(target=keep_sending, args=(turn,)) for turn in range(6)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()

    def wait_for_more(self, receiver=None):
        def taken():
            return self._taken_by[receiver] if receiver else len(self.acknowledged)

        before = taken()
        wait_for(lambda: taken() > before + 50)

    def wait_for_refusals(self):
        before = len(self.refusals)
        wait_for(lambda: len(self.refusals) > before + 5)

    def rows_by_trace(self, receiver, table):
        """In pieces, as an answer in SQL has a limit on its rows."""
        pieces = 2 * len(self.acknowledged) // MAX_ROWS + 1
        query = f"SELECT trace_id, count() FROM {table} WHERE cityHash64(trace_id) % {pieces} = {{}} GROUP BY 1"
        return dict(row for piece in range(pieces) for row in receiver.select(query.format(piece)))

    def check(self, receiver):
        """Before anything is sent again, since that would hide a loss."""
        assert set(self.refusals) <= {grpc.StatusCode.UNAVAILABLE}
        stored = self.rows_by_trace(receiver, f"(SELECT * FROM {self._table} WHERE origin != 'admin')")
        told = set(map(trace_id, self.acknowledged))
        assert told <= stored.keys() <= told | {trace_id(number) for each in self._unanswered for number in each}
        assert set(stored.values()) <= {EVENTS_PER_RUN}
        report = json.loads(receiver.http("/api/v1/verify", b"{}", "application/json").data)
        assert report["ok"], report
        return report

    def finish(self, receiver):
        """Send what is left. Then every run is there once, analysed, with its one finding."""
        wait_for(lambda: not self._unanswered or (self.send(receiver) and not self._unanswered))
        report = self.check(receiver)
        wait_for(lambda: receiver.select("SELECT count() FROM runs WHERE complete") == [[len(self.acknowledged)]])
        found = receiver.select("SELECT trace_id FROM agent_audit_anomalies WHERE rule = 'missing_approval'")
        assert sorted(row[0] for row in found) == sorted(trace_id(n) for n in self.acknowledged if n % 10 == 0)
        print(f"{len(self.acknowledged):,} runs acknowledged, {len(self.refusals):,} requests sent again")
        return report
