from spanledger.app.settings import Settings
from spanledger.cli.matching import Matching
from spanledger.evals import reports
from spanledger.evals.causes import by_cause
from spanledger.model.datasets import Call, Result

compare = Matching("exact").matcher(Settings()).compare


def result(name, expected=(), made=(), *more):
    problems = compare(*([Call.model_validate(each) for each in calls] for calls in (expected, made))).problems
    return Result(version=2, id=name, kinds=["golden"], difficulty="EASY", problems=[*problems, *more])


def refund(amount, **about):
    return {"tool": "refund", "parameters": {"lines": [{"amount": amount}]}, **about}


def look(order):
    return {"tool": "look up", "parameters": {"order": order}}


RESULTS = [
    result("passes", [look(1)], [look(1)]),
    *(result(f"amount-{n}", [*[look(n)] * n, refund(n)], [*[look(n)] * n, refund(100 * n)]) for n in (1, 2, 3)),
    result("amount-4", [refund(4)], [refund(400)], "missing_approval is new: refund paid 400."),
    *(result(f"crash-{n}", [look(n), refund(n)][n:], [], f"the agent exited with 1: KeyError: 'k{n}'") for n in (0, 1)),
    result("skipped", [look(1), refund(1)], [refund(1)]),
    result("unapproved", [refund(1, approval="granted")], [refund(1)]),
    result("other", [refund(1)], [look(1)]),
    result("ended", [refund(1)], [look(1)], "the agent exited with 1: spanledger_sdk.replaying.NoRecordingError: no"),
    result("extra", [], [refund(1)]),
    result("order", [look(1), refund(1)], [refund(1), look(1)]),
]


def test_failures_that_differ_only_in_their_values_share_a_cause():
    assert {cause: len(alike) for cause, alike in by_cause(RESULTS).items()} == {
        "refund was called with another value of lines": 4,
        "the agent exited with 1: KeyError": 2,
        "look up was not called": 1,
        "the approval of refund is missing": 1,
        "look up was called in place of refund": 2,
        "refund was called, and not expected": 1,
        "refund was called out of order": 1,
    }


def test_the_report_shows_one_case_of_each_cause_and_hides_no_other_fault():
    report = reports.markdown([], RESULTS, None)
    assert "### 4 cases: `refund was called with another value of lines`" in report
    assert report.count("lines[0].amount is") == 1
    assert "the same in: amount-2, amount-3, amount-4" in report
    assert "in 1 of those also: the rule missing_approval fires" in report
