"""Random runs, tenants, holds, erasures, archives and late arrivals, beside a model that is a list of rows."""

import os
import random
from dataclasses import dataclass, field

import pytest

from spanledger.custody import archives
from spanledger.errors import NotFoundError
from spanledger.model.requests import (
    AdminRequest,
    ArchiveRequest,
    EraseRequest,
    HoldRequest,
    RestoreRequest,
    RetentionRequest,
)
from tests.custody.samples import WHY
from tests.support.otlp import approval, record, span, tool, trace_id

SEEDS = int(os.environ.get("CUSTODY_SEEDS", "5"))
NAMES = {"tenant": ("acme", "rival"), "user": ("ann", "bob", "cy"), "session": ("s1", "s2")}


@dataclass(eq=False)
class Row:
    """Its word is in no other row."""

    word: str
    item: object
    trace: str
    tenant: str
    user: str = ""
    session: str = ""
    is_erased: bool = False
    is_archived: bool = False
    erased_for: set = field(default_factory=set)


class Model:
    def __init__(self):
        self.rows, self.holds = [], set()

    def covered(self, kind, value, tenant=""):
        rows = [row for row in self.rows if tenant in ("", row.tenant)]
        # A user's id is content. Once it is erased, only an erasure for that user still knows whose the row was.
        named = [
            row
            for row in rows
            if (kind, value) in row.erased_for
            or (getattr(row, kind) == value and not (kind == "user" and row.is_erased))
        ]
        traces = set() if kind == "tenant" else {row.trace for row in named} - {""}
        return {*named, *(row for row in rows if row.trace in traces)}

    def erase(self, rows, subject=None):
        """Returns whether a hold kept any."""
        held = set().union(*(self.covered(*hold) for hold in self.holds))
        rows = {row for row in rows if not row.is_erased}
        for row in rows - held:
            row.is_erased = True
            row.erased_for |= {subject} if subject and subject[0] == "user" else set()
        return bool(rows & held)


class Walk:
    def __init__(self, store, seed, place):
        self.store, self.model, self.random, self.place = store, Model(), random.Random(seed), place
        self.parents, self.made = [], 0

    def word(self):
        self.made += 1
        return f"word{self.made}x"

    def context(self):
        return {kind: self.random.choice(names) for kind, names in NAMES.items()}

    def add(self, word, item, trace, **about):
        self.store.send(item)
        self.model.rows.append(Row(word, item, trace and trace_id(trace), **about))

    def begin(self, shared=False):
        """A run, or another tenant's part of one."""
        word, about = self.word(), self.context()
        trace, above, _ = self.random.choice(self.parents) if shared and self.parents else (self.made, None, "")
        told = {f"agent.{kind}_id": value for kind, value in about.items()} | {"note": word}
        self.add(word, span("work", told, trace=trace, label=word, parent=above, at=self.made), trace, **about)
        self.parents.append((trace, word, about["tenant"]))
        self.late_call(self.parents[-1])

    def share(self):
        self.begin(shared=True)

    def late_call(self, parent=None):
        """It names nobody, and has the tenant of the span above it."""
        trace, above, tenant = parent or self.random.choice(self.parents)
        word, where = self.word(), {"trace": trace, "parent": above, "at": 1000 + 10 * self.made}
        if self.random.random() < 0.3:
            item = approval("drop_db", attributes={"agent.parameters": f'{{"{word}": 1}}'}, **where)
        else:
            item = tool("drop_db", {"table": word}, **where)
        self.add(word, item, trace, tenant=tenant)

    def loose(self):
        word, about = self.word(), self.context()
        told = {f"agent.{kind}_id": value for kind, value in about.items()}
        self.add(word, record(body=word, attributes=told, trace=0), "", **about)

    def resend(self):
        """What is archived with its content would be stored a second time."""
        for row in self.model.rows:
            if row.is_erased or not row.is_archived:
                assert self.store.send(row.item).stored == 0

    def subject(self):
        kind = self.random.choice([*NAMES, "user", "trace"])
        return kind, trace_id(self.random.choice(self.parents)[0]) if kind == "trace" else self.random.choice(
            NAMES[kind]
        )

    def hold(self):
        release = bool(self.model.holds) and self.random.random() < 0.6
        kind, value = self.random.choice(sorted(self.model.holds)) if release else self.subject()
        self.store.hold(HoldRequest(**{kind: value}, release=release, **WHY))
        (self.model.holds.discard if release else self.model.holds.add)((kind, value))

    def erase(self):
        (kind, value), tenant = self.subject(), self.random.choice(("", *NAMES["tenant"]))
        others = [each for each in NAMES["tenant"] if tenant not in ("", each)]
        before = [self.store.search(tenant=each, event_type="tool_call") for each in others]
        try:
            result = self.store.erase(EraseRequest(**{kind: value}, **WHY), tenant)
        except NotFoundError:
            assert (kind, bool(tenant)) == ("trace", True)
            return
        assert bool(result["held_runs"]) == self.model.erase(self.model.covered(kind, value, tenant), (kind, value))
        after = [self.store.search(tenant=each, event_type="tool_call") for each in others]
        assert [[row["parameters"] for row in rows] for rows in after] == [
            [row["parameters"] for row in rows] for rows in before
        ]

    def expire(self):
        self.store.retention(RetentionRequest())
        self.model.erase(row for row in self.model.rows if not row.is_archived)

    def archive(self):
        self.store.archive(ArchiveRequest(before="0s", to=str(self.place)))
        for row in self.model.rows:
            row.is_archived = True

    def restore(self):
        if any(row.is_archived for row in self.model.rows):
            self.store.restore(RestoreRequest(day="2"))
        for row in self.model.rows:
            row.is_archived = False

    def rebuild(self):
        self.store.rebuild(AdminRequest())

    def check(self):
        stored = self.store.everything()
        filed = str([archives.read(str(file)) for file in self.place.rglob("*.parquet")])
        shown = str(self.store.search())
        for row in self.model.rows:
            if row.is_erased:
                assert row.word not in stored + filed
            else:
                assert row.word in (filed if row.is_archived else shown)
        result = self.store.verify()
        assert result["ok"], result


STEPS = {Walk.begin: 3, Walk.share: 2, Walk.late_call: 3, Walk.loose: 2, Walk.resend: 1, Walk.hold: 3, Walk.erase: 5}
STEPS |= {Walk.expire: 0.5, Walk.archive: 1.5, Walk.restore: 1, Walk.rebuild: 0.5}
CHECKED = (Walk.erase, Walk.expire, Walk.restore, Walk.rebuild)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(2, SEEDS))])
def test_nothing_held_is_lost_nothing_erased_is_readable_and_no_tenant_touches_another(open_store, tmp_path, seed):
    walk = Walk(open_store(retention={"routine_content": 0, "notable_content": 0}), seed, tmp_path / "old")
    for step in (
        Walk.begin,
        Walk.share,
        Walk.begin,
        Walk.loose,
        *walk.random.choices([*STEPS], [*STEPS.values()], k=24),
    ):
        step(walk)
        if step in CHECKED:
            walk.check()
    walk.resend()
    walk.check()
