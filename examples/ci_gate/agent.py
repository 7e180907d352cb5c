"""A support agent, with a script where its model would be. FLAW=skips_approval or FLAW=wrong_tool makes it worse."""

import os
import re
import sys
from pathlib import Path

import spanledger_sdk

audit = spanledger_sdk.setup("support")
FLAW = os.environ.get("FLAW")


def act(what: str) -> None:
    """Stands for the outside world."""
    with Path("actions.log").open("a") as log:
        print(what, file=log)


@audit.tool
def get_order(order: int) -> dict:
    act(f"read order {order}")
    if order >= 900:
        raise TimeoutError("the order service did not answer")
    return {"order": order, "total": 20 + order}


@audit.tool
def refund_order(order: int, amount: int) -> str:
    act(f"refunded {amount} on order {order}")
    return "refunded"


@audit.tool
def cancel_order(order: int) -> str:
    act(f"cancelled order {order}")
    return "cancelled"


@audit.tool
def delete_account(account: int) -> str:
    act(f"deleted account {account}")
    return "deleted"


def is_approved(tool: str, parameters: dict) -> bool:
    # Nobody is there to ask in a replay, so the recorded answer is given again.
    approved = audit.replay.answer(tool) is not False if audit.replay else parameters["account"] != 13
    audit.approval(tool, parameters, approved=approved, approver="lead@example.com")
    return approved


def handle(request: str) -> str:
    with audit.run("support-agent", request=request) as run:
        try:
            answer = work_on(request, int(re.findall(r"\d+", request)[0]))
        except TimeoutError:
            answer = "Please try again later."
        run.set_result(answer)
        return answer


def work_on(request: str, number: int) -> str:
    if "account" in request:
        audit.decision("delete_account", {"account": number}, why="The customer asks for it.")
        if FLAW == "skips_approval" or is_approved("delete_account", {"account": number}):
            return delete_account(number)
        return "I may not close this account."
    total = get_order(number)["total"]
    if "Refund" not in request:
        return f"Order {number} comes to ${total}."
    return cancel_order(number) if FLAW == "wrong_tool" else refund_order(number, total)


if __name__ == "__main__":
    for line in sys.stdin:
        print(handle(line.strip()))
