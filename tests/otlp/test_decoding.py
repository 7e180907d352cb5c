import gzip

import pytest

from tests.support.otlp import as_json, chat, event, nanos, pairs, request, root, span, tool
from tests.support.store import picked

JSON = "application/json"


def test_protobuf_and_every_spelling_of_json_give_the_same_row(store, receiver):
    attributes = {"n": 2**60, "f": 1.0, "b": False, "list": [1, "é"], "map": {"k": 0}, "raw": b"abc", "empty": ""}
    link = {"trace_id": b"\xab" * 16, "span_id": b"\xcd" * 8, "attributes": pairs({"why": "retry"})}
    sent = request(tool("t", attributes=attributes, links=[link], error="no", events=[event("e", {"a": 1})]))
    assert receiver.export(sent) == b""
    body = as_json(sent)
    spellings = [
        (sent.SerializeToString(), "application/x-protobuf", {}),
        (body, f"{JSON}; charset=utf-8", {}),
        (as_json(sent, ids=str.upper), JSON, {}),
        (iter([body[:50], body[50:]]), JSON, {}),
        (gzip.compress(body[:50]) + gzip.compress(body[50:]), JSON, {"Content_Encoding": "gzip"}),
    ]
    for each, media_type, headers in spellings:
        response = receiver.http("/v1/traces", each, media_type, **headers)
        assert (response.status, response.data) == (200, b"{}" if JSON in media_type else b"")
        assert response.headers["Content-Type"] == media_type.partition(";")[0]
    assert store.one("SELECT count() FROM events") == 1


def test_a_json_integer_may_have_an_exponent(store, receiver):
    sent = (
        as_json(request(span("s", {"n": 7}))).replace(b'"%d"' % nanos(0), b'"1.7723574e18"').replace(b'"7"', b'"7e2"')
    )
    assert receiver.http("/v1/traces", sent, "application/json").status == 200
    assert picked(store.search(), "timestamp", "metadata", "flags") == [
        ("2026-03-01T09:30:00.000000000Z", '{"n":700}', "")
    ]


BROKEN = {
    "a NUL": (span("odd\0"), None),
    "a NUL in an attribute": (span("odd", {"a": "x\0"}), None),
    "broken UTF-8": (span("odd", {"a": "~~"}), (b"~~", b"\xc3\x28")),
    "a NaN": (span("odd", {"score": float("nan")}), None),
    "a count that is a word": (chat(("many", 1)), None),
    "a negative count": (chat((-5, 1)), None),
    "an endless duration": (span("odd", {"agent.duration_ms": "Infinity"}), None),
}


@pytest.mark.parametrize("encode", [lambda sent: sent.SerializeToString(), as_json], ids=["protobuf", "json"])
@pytest.mark.parametrize("case", BROKEN)
def test_one_broken_span_of_ten_is_stored_and_marked(store, receiver, case, encode):
    odd, swap = BROKEN[case]
    body = encode(request(odd, *(span("fine", at=n) for n in range(9))))
    media_type = JSON if encode is as_json else "application/x-protobuf"
    assert receiver.http("/v1/traces", body.replace(*swap) if swap else body, media_type).status == 200
    assert sorted(picked(store.search(), "flags")) == [""] * 9 + ["repaired"]
    assert store.verify()["ok"]


def test_half_a_surrogate_pair_is_repaired(store, receiver):
    body = as_json(request(tool("t", result="~~", attributes={"a": "~~"}), resource={"r": "~~"}))
    assert receiver.http("/v1/traces", body.replace(b"~~", b"a\\ud83d"), JSON).status == 200
    assert picked(store.search(), "result", "flags") == [("a\ufffd", "repaired")]


def test_impossible_times_are_stored_without_negative_durations_or_odd_partitions(store):
    store.send(
        span("backwards", at=10, ms=-5),
        span("zero", start_time_unix_nano=0, end_time_unix_nano=0),
        span("no start", start_time_unix_nano=0, end_time_unix_nano=nanos(20)),
        span("years ago", start_time_unix_nano=10**18, end_time_unix_nano=10**18 + 10**6),
        root(start_time_unix_nano=2**64 - 2, end_time_unix_nano=2**64 - 1),
    )
    assert picked(store.search(event_type="span"), "name", "duration_ms", "flags") == [
        ("zero", None, "repaired"),
        ("years ago", 1, ""),
        ("backwards", None, "repaired"),
        ("no start", None, "repaired"),
    ]
    assert store.one("SELECT count() FROM events WHERE _partition_id = toString(toYYYYMMDD(received_at))") == 6
    assert store.one("SELECT max(abs(dateDiff('minute', received_at, now()))) FROM events") < 10
    assert store.verify()["ok"]
