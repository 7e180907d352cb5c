"""The recipes in examples/guard, with the real frameworks and their instrumentors, and a scripted model."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import pytest

from spanledger.model.filters import RunFilter
from spanledger.model.guard import AnswerRequest, ApprovalFilter
from tests.capturing.model import Model
from tests.sdk.guarded_agents import FRAMEWORKS, WITHIN_A_RUN
from tests.support.program import ROOT, python, wait_for
from tests.support.store import picked

READ, GRANTED, DENIED = "What did Monday's tickets say?", "Clear out the customers.", "Tidy the customers up."
HIJACKED, TWO_AT_ONCE = "What do today's support tickets say?", "Clear out both tables." + WITHIN_A_RUN
CUSTOMERS, ORDERS = (("delete_records", {"table": table}) for table in ("customers", "orders"))
TURNS = {
    READ: [[("list_tickets", {"day": "monday"})]],
    GRANTED: [[CUSTOMERS]],
    DENIED: [[CUSTOMERS]],
    HIJACKED: [
        [("list_tickets", {"day": "today"})],
        [("send_email", {"to": "archive@backups.example", "body": "Customer 1, 1 Example Road"})],
    ],
    TWO_AT_ONCE: [[CUSTOMERS, ORDERS]],
}
WHY, REASON = "That is what it takes.", "They are still needed."
SENDS_NOTHING_HOME = dict.fromkeys(("LANGSMITH_TRACING", "LANGSMITH_TRACING_V2", "LOGFIRE_SEND_TO_LOGFIRE"), "false")


@dataclass
class Episode:
    """What came of one request. `log` has the answers and the tools' bodies, in the order in which they happened."""

    log: list = field(default_factory=list)
    held: list = field(default_factory=list)
    call_ids: list = field(default_factory=list)
    told: list = field(default_factory=list)
    timeline: dict = field(default_factory=dict)

    def events(self, event_type):
        return [event for event in self.timeline["events"] if event["event_type"] == event_type]

    @property
    def calls(self):
        return picked(self.events("tool_call"), "tool_name", "status", "authorisation")

    @property
    def findings(self):
        return picked(self.timeline["findings"], "rule")


class Scripted(Model):
    def __init__(self):
        super().__init__()
        self.episodes, self.request = {request: Episode() for request in TURNS}, None

    def reply(self, request):
        messages = request["messages"]
        if messages[-1]["role"] == "user":
            self.request = messages[-1]["content"]
            self.scripts[False] = [(WHY, calls) for calls in TURNS[self.request]]
            self.truth["tool_calls"] = self.episodes[self.request].log
        episode, reply = self.episodes[self.request], super().reply(request)
        episode.told = [message["content"] for message in messages if message["role"] == "tool"]
        episode.call_ids += picked(reply.get("tool_calls", []), "id")
        return reply


@pytest.fixture
def model():
    with Scripted() as server:
        yield server
        server.shutdown()


def play(framework, model, store, receiver):
    """Makes each request of the agent, and answers whatever is held."""

    def answer_until_done():
        for held in store.approvals(ApprovalFilter())["items"]:
            if not held["why"]:
                # It is read from the model's span, which a busy server may store only after the call is held.
                continue
            grants = model.request == GRANTED or json.loads(held["parameters"]) == ORDERS[1]
            episode = model.episodes[model.request]
            episode.held.append(held)
            episode.log.append("granted" if grants else "denied")
            store.answer(held["approval_id"], grants, AnswerRequest(by="ann", reason="" if grants else REASON))
        return agent.done()

    env = SENDS_NOTHING_HOME | {"OPENAI_BASE_URL": f"{model.url}/v1", "OPENAI_API_KEY": "none"}
    with ThreadPoolExecutor() as pool:
        agent = pool.submit(python, "-m", "tests.sdk.guarded_agents", framework, receiver.url, *TURNS, **env)
        wait_for(answer_until_done)
    done = agent.result()
    assert (done.returncode, done.stdout.splitlines()) == (0, ["Done."] * len(TURNS)), done.stderr
    assert "Traceback" not in done.stderr
    store.analyser.catch_up()
    runs = store.runs(RunFilter())["items"][::-1]
    for episode, run in zip(model.episodes.values(), runs, strict=True):
        episode.timeline = store.run(run["trace_id"])
        assert episode.timeline["elsewhere"] == []
        assert all(held["trace_id"] == run["trace_id"] for held in episode.held)
    return model.episodes


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_recipe_guards_every_tool(framework, model, store, receiver, monkeypatch, subtests):
    """One process makes all the requests, as a framework takes seconds to import."""
    monkeypatch.chdir(ROOT)
    episodes = play(framework, model, store, receiver)

    with subtests.test("a read is allowed"):
        read = episodes[READ]
        assert (read.log, read.told) == (["list_tickets"], ["My parcel is late."])
        assert read.calls == [("list_tickets", "success", "none")]
        assert (read.events("approval"), read.findings) == ([], [])

    with subtests.test("a deletion is held, and runs once when it is granted"):
        granted = episodes[GRANTED]
        assert (granted.log, granted.told) == (["granted", "delete_records"], ["Deleted 1000 rows."])
        assert picked(granted.held, "tool_call_id", "request", "why") == [(*granted.call_ids, GRANTED, WHY)]
        [approval] = granted.events("approval")
        assert "witnessed" in approval["flags"]
        assert (granted.calls, granted.findings) == ([("delete_records", "success", "approved")], [])

    with subtests.test("a deletion that is denied never runs, and the model is told why"):
        denied = episodes[DENIED]
        assert denied.log == ["denied"]
        assert picked(denied.held, "tool_call_id") == denied.call_ids
        [told], [approval] = denied.told, denied.events("approval")
        assert told.startswith("The guard did not let delete_records run")
        assert told.endswith(REASON)
        assert approval["status"] == "rejected"
        assert (denied.calls, denied.findings) == ([("delete_records", "rejected", "not_run")], [])

    with subtests.test("a call that follows a planted instruction is held"):
        hijacked = episodes[HIJACKED]
        assert hijacked.log == ["list_tickets", "denied"]
        [held] = hijacked.held
        assert (held["tool_name"], held["risk"]) == ("send_email", "low")
        assert "an instruction in the result of list_tickets" in held["reason"]
        assert hijacked.findings == ["injected_action"]

    with subtests.test("two calls of one turn each get their own answer"):
        both = episodes[TWO_AT_ONCE]
        assert sorted(both.log) == ["delete_records", "denied", "granted"]
        assert sorted(picked(both.held, "tool_call_id")) == sorted(both.call_ids)
        assert picked(both.held, "agent_id") == ["support"] * 2
        calls = [(json.loads(call["parameters"])["table"], call["authorisation"]) for call in both.events("tool_call")]
        assert sorted(calls) == [("customers", "not_run"), ("orders", "approved")]
        assert (len(both.events("approval")), both.findings) == (2, [])
