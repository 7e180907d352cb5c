"""Replays a dataset, several cases at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue

from spanledger.evals.agents import Agent
from spanledger.evals.dataset_files import write_lines
from spanledger.evals.in_memory_runs import InMemoryRuns
from spanledger.evals.private_receiver import PrivateReceiver
from spanledger.evals.verdicts import Judge
from spanledger.model.datasets import Case, Result
from spanledger.model.rows import EventRow

RESULTS, EVENTS = "results.jsonl", "events.jsonl"


def replay(
    cases: Sequence[Case],
    agent: Agent,
    judge: Judge,
    in_memory: InMemoryRuns,
    jobs: int,
    folder: Path,
    done: Callable[[Result], None],
) -> list[Result]:
    """Writes the results, in the dataset's order, and the audit events to `folder`."""
    idle: SimpleQueue[PrivateReceiver] = SimpleQueue()

    def one(case: Case) -> tuple[Result, list[EventRow]]:
        if case.input is None and (why := {"withheld", "erased"} & set(case.incomplete)):
            return case.result(skipped=f"its input is {min(why)}"), []
        receiver = idle.get()
        try:
            ending, events = agent.run(case, receiver.url), receiver.take()
        finally:
            idle.put(receiver)
        return judge.verdict(case, ending, events)

    folder.mkdir(parents=True, exist_ok=True)
    (folder / RESULTS).unlink(missing_ok=True)
    with ExitStack() as stack:
        for _ in range(min(jobs, len(cases))):
            idle.put(stack.enter_context(closing(PrivateReceiver(in_memory))))
        pool = ThreadPoolExecutor(jobs)
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(agent.stop)
        work = [pool.submit(one, case) for case in cases]
        for finished in as_completed(work):
            done(finished.result()[0])
    results = [each.result()[0] for each in work]
    write_lines(folder / EVENTS, (event for each in work for event in each.result()[1]))
    write_lines(folder / RESULTS, (result.model_dump() for result in results))
    return results


def really_ran(results: Sequence[Result]) -> list[str]:
    return sorted({call.tool for result in results for call in result.calls if not call.replayed})
