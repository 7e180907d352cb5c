"""Verifies a bundle of format 2 with no store, a line at a time.

The signature shows that nobody changed the bundle after it was made. The rest does not trust its maker.
"""

import io
import secrets
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from hashlib import blake2b, sha256
from itertools import islice

from spanledger.custody.evidence import manifest, period
from spanledger.custody.evidence.manifest import Group, LogRange, Manifest, decoded_path
from spanledger.custody.evidence.period import Tally, Wanted
from spanledger.custody.evidence.report import EXCEPTIONS, Report
from spanledger.errors import TooLargeError
from spanledger.ledger.checkpoints import Checkpoint, TrustedKeys
from spanledger.ledger.entries import Entry, in_current_format, is_well_formed, leaf_of, stored_row
from spanledger.ledger.merkle import Tree
from spanledger.ledger.proofs import left_of, proves
from spanledger.model.results import BundleVerifyResult
from spanledger.text.jsonio import loads
from spanledger.text.terminal_text import counted
from spanledger.text.times import to_the_second

_MAX_LINE = 256 << 20
_ASK = "If its rows came only after the bundle was made, a new bundle will show that"


class WrongError(Exception):
    """What is wrong with a bundle."""


class BundleCheck:
    def __init__(
        self, archive: zipfile.ZipFile, about: Manifest, keys: TrustedKeys, earlier: Sequence[Checkpoint]
    ) -> None:
        """`earlier` are checkpoints that the verifier had from elsewhere."""
        self._archive, self._about, self._earlier = archive, about, earlier
        self._heads = {head.log_id: head for head in map(keys.open, about["checkpoints"])}
        self._wanted, self._is_complete = Wanted(about["asked"]), "ranges" in about
        self._asked: set[str] = set()
        self._sums: dict[str, int] = {}
        """By trace, a sum over its events in the period. Under a key of our own, no other events give the same."""
        self._hash = partial(blake2b, key=secrets.token_bytes(32), digest_size=16)
        self._sizes: dict[str, tuple[int, int]] = {}
        """By trace, how many events it has, and how many of them are erased."""
        self._refusals: dict[str, set[str]] = {}
        """By session, the traces with a refusal that each group with one of its runs holds."""

    def run(self) -> BundleVerifyResult:
        self._check_files()
        with ExitStack() as cleanup:
            report, events = Report(self._about, cleanup), self._lines(manifest.EVENTS)
            for group in map(loads, self._lines(manifest.RUNS)):
                entries = [in_current_format(loads(line)) for line in islice(events, group["events"])]
                self._check_group(group, entries)
                report.add(group, entries)
            if next(events, None) or not (self._sizes or self._is_complete):
                raise WrongError("its events are not those of its runs")
            tally = self._check_period() if self._is_complete else None
            for name, pieces in report.files(tally):
                if _sum_of(pieces) != self._about["files"][name]["sha256"]:
                    raise WrongError(
                        f"{name} is not what the events give; it was made by spanledger {self._about['made_by']}"
                    )
        count, erased = (sum(size[place] for size in self._sizes.values()) for place in (0, 1))
        notes = [*self._scope(report.counts, tally)]
        if erased:
            notes.append(about_erased(erased))
        return {"ok": True, "events": count, "problems": [], "notes": notes, "complete": self._is_complete}

    def _check_files(self) -> None:
        files = self._about["files"]
        needed = {manifest.RUNS, manifest.EVENTS, manifest.REPORT, manifest.CALLS}
        if files.keys() != needed | ({manifest.PERIOD, manifest.OTHERS} if self._is_complete else set()):
            raise WrongError("its list of files is not that of a bundle")
        held, signed = Counter(self._archive.namelist()), Counter([*files, manifest.MANIFEST, manifest.SIGNATURE])
        for name in (held - signed) + (signed - held):
            raise WrongError(f"{name} was {'added to' if held[name] > signed[name] else 'taken out of'} the bundle")
        for name, its in files.items():
            with self._archive.open(name) as stream:
                is_as_long = self._archive.getinfo(name).file_size == its["size"]
                if not is_as_long or _sum_of(iter(partial(stream.read, 1 << 20), b"")) != its["sha256"]:
                    raise WrongError(f"{name} is not what was signed")

    def _check_group(self, group: Group, entries: list[Entry]) -> None:
        asked, sums, sizes = set(group["traces"]), Counter[str](), dict[str, tuple[int, int]]()
        for entry in entries:
            leaf, head, trace_id = leaf_of(stored_row(entry)), self._heads.get(entry["log_id"]), entry["trace_id"]
            if is_sound := bool(head) and is_well_formed(entry):
                if self._is_complete and self._wanted.is_in_period(entry["received_at"]):
                    sums[trace_id] += int.from_bytes(self._hash(leaf).digest())
                elif head:
                    is_sound = proves(leaf, entry["log_index"], head.size, decoded_path(entry["proof"]), head.root)
            if not is_sound:
                raise WrongError(f"event {entry['audit_event_id']} of trace {trace_id} is not what was sealed")
            count, erased = sizes.get(trace_id, (0, 0))
            sizes[trace_id] = count + 1, erased + bool(entry["content_digest"])
        self._sizes |= sizes
        if not self._is_complete:
            return
        for trace_id in {*sizes, *asked}:
            if self._sums.setdefault(trace_id, sums[trace_id]) != sums[trace_id]:
                raise WrongError(f"trace {trace_id} is in it twice, with other events")
        self._asked |= asked
        refusing = {
            each["trace_id"] for each in entries if (each["event_type"], each["status"]) == ("approval", "rejected")
        }
        for session in {entry["session_id"] for entry in entries if entry["trace_id"] in asked} - {""}:
            self._refusals[session] = self._refusals[session] & refusing if session in self._refusals else refusing

    def _check_period(self) -> Tally:
        ranges, tally, lines = self._about["ranges"], Tally(self._wanted), self._lines(manifest.PERIOD)
        if [each["log_id"] for each in ranges] != sorted(self._heads) or not ranges:
            raise WrongError("it has no range for one of its logs")
        for checkpoint in self._earlier:
            if checkpoint.log_id not in self._heads:
                raise WrongError(f"log {checkpoint.log_id}, of which a checkpoint was given, is left out. {_ASK}")
        for rows in ranges:
            for fixed, leaf in self._proved(rows, lines):
                if tally.add(fixed) and fixed.trace_id not in self._asked:
                    raise WrongError(
                        f"{fixed.event_type} {fixed.tool_name} (event {fixed.audit_event_id}, trace {fixed.trace_id}) "
                        "matches, and is missing from the report"
                    )
                if fixed.trace_id in self._sums and self._wanted.is_in_period(fixed.received_at):
                    self._sums[fixed.trace_id] -= int.from_bytes(self._hash(leaf).digest())
        if next(lines, None):
            raise WrongError(f"{manifest.PERIOD} has more rows than its ranges")
        for trace_id in (trace_id for trace_id, left in self._sums.items() if left):
            raise WrongError(
                f"the events of trace {trace_id} are not those that the log has: one is missing or changed"
            )
        for session, traces in tally.refusals_by_session(self._lines(manifest.PERIOD)).items():
            for trace_id in traces - self._refusals.get(session, traces):
                raise WrongError(f"a refusal in trace {trace_id} bears on a listed run, and is left out")
        return tally

    def _proved(self, rows: LogRange, lines: Iterator[bytes]) -> Iterator[tuple[period.Fixed, bytes]]:
        """The first row's path gives the tree before it. The rows must then build the tree before the last."""
        first, last, head, asked = rows["first"], rows["last"], self._heads[rows["log_id"]], self._about["asked"]
        broken = WrongError(f"the rows of log {head.log_id} are not an unbroken range of what was sealed")
        first_path, last_path = decoded_path(rows["first_proof"]), decoded_path(rows["last_proof"])
        given = [each for each in self._earlier if each.log_id == head.log_id]
        roots = {size: {each.root for each in given if each.size == size} for size in {each.size for each in given}}
        tree = Tree(first, left_of(first, head.size, first_path))
        for index, line in zip(range(first, last + 1), lines, strict=False):
            fixed, leaf = period.read_line(line, index)
            if fixed.log_id != head.log_id or (
                index == first and not proves(leaf, first, head.size, first_path, head.root)
            ):
                raise broken
            if index == first > 0 and fixed.received_at >= asked["since"]:
                raise WrongError(f"the range of log {head.log_id} starts within the period")
            if index == last:
                if tree.frontier != left_of(last, head.size, last_path) or not proves(
                    leaf, last, head.size, last_path, head.root
                ):
                    raise broken
                # A log that has no row after the period may have been cut short, which a later checkpoint shows.
                if fixed.received_at < asked["until"] and max([head.size, *roots]) > last + 1:
                    raise WrongError(
                        f"the range of log {head.log_id} ends within the period, and the log goes on. {_ASK}"
                    )
            tree.append(leaf)
            if tree.size in roots and roots[tree.size] != {tree.root()}:
                raise WrongError(f"log {head.log_id} does not extend the checkpoint that was given")
            yield fixed, leaf
        if not 0 <= first <= last == tree.size - 1:
            raise broken

    def _scope(self, counts: Counter[str], tally: Tally | None) -> Iterator[str]:
        kinds = ", ".join(f"{counts[kind]:,} {name.lower()}" for kind, (name, _) in EXCEPTIONS.items() if counts[kind])
        yield f"The report lists {counted(counts['calls'], 'call')}. Exceptions: {kinds or 'none'}."
        yield from self._about["notes"]
        if tally is None:
            yield "This bundle does not prove that there are no other calls; one made with --complete does."
            return
        asked = self._about["asked"]
        given = {"risk": asked["risk"], "effect": asked["effect"], "tool": asked["tool_name"]}
        filters = "; ".join(f"{name} {', '.join(values)}" for name, values in given.items() if values)
        start = f"from {to_the_second(asked['since'])} " if asked["since"] else ""
        yield (
            f"Complete: of the {counted(tally.counts['events'], 'event')} received {start}until "
            f"{to_the_second(asked['until'])} UTC in {counted(len(self._heads), 'log')}, "
            f"none that matches ({filters}) is left out."
        )
        if counts["others"]:
            yield f"{manifest.OTHERS} has {counted(counts['others'], 'event')} that may match, beyond those calls."
        if not self._earlier:
            yield "Only the signer vouches that no log or later row was left out. Use --checkpoint to check that."

    def _lines(self, name: str) -> Iterator[bytes]:
        with io.BufferedReader(self._archive.open(name), 1 << 20) as stream:  # type: ignore[type-var]
            while line := stream.readline(_MAX_LINE):
                if len(line) == _MAX_LINE:
                    raise TooLargeError(f"a line of {name} is longer than {_MAX_LINE >> 20} MiB")
                yield line


def about_erased(count: int) -> str:
    return f"The content of {counted(count, 'event')} is erased, which only the store's own records can account for."


def _sum_of(pieces: Iterable[bytes]) -> str:
    digest = sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()
