"""Stores and analyses a file."""

from typing import IO

from spanledger.importers.files import Problems, read_file
from spanledger.model.results import ImportResult
from spanledger.receiver.intake import Intake
from spanledger.rules.analyser import Analyser


def import_file(stream: IO[bytes], tenant: str, intake: Intake, analyser: Analyser) -> ImportResult:
    problems = Problems()
    outcome = intake.store(read_file(stream, problems), tenant)
    for cause, count in outcome.rejected.items():
        problems.add(f"{count} rejected: {cause}")
    analyser.catch_up()
    return ImportResult(
        stored=outcome.stored,
        repeated=outcome.repeated,
        conflicts=outcome.conflicts,
        repaired=outcome.repaired,
        problem_count=problems.count,
        problems=problems.first,
    )
