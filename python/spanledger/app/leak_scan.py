"""Looks through the store for values that a redaction policy would mask, and keeps them as findings."""

from spanledger.app.findings import newest_rows
from spanledger.app.settings import Analysis
from spanledger.errors import SpanledgerError
from spanledger.model.results import ScanResult
from spanledger.rules import leaks
from spanledger.rules.analyser import Analyser
from spanledger.rules.engine import as_finding
from spanledger.rules.finding_states import SCANNED
from spanledger.store.derived import Derived
from spanledger.store.facts import Facts
from spanledger_sdk.redaction import PolicyError


def scan(settings: Analysis, facts: Facts, derived: Derived, analyser: Analyser) -> ScanResult:
    rules = settings.engine().reaching("store")
    if not rules:
        raise SpanledgerError("the rule leaked_value is switched off")
    try:
        trends = list(leaks.scan(facts, settings.redaction.policy()))
    except PolicyError as error:
        raise SpanledgerError(str(error)) from None
    found = [finding for trend in trends if (finding := as_finding(rules[0], trend))]
    with analyser.turn() as version:
        analyser.derivation.save_findings(derived.findings_by([rules[0].name]), found, version, lambda finding: SCANNED)
    return {"findings": newest_rows(found)}
