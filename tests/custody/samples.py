"""Two users' runs, and a reason to erase one of them."""

from tests.support.otlp import approval, root, tool

ANN = {"agent.user_id": "annabel", "agent.session_id": "s1", "agent.tenant_id": "acme"}
HERS = (root(ANN), approval("drop_db"), tool("drop_db", {"q": "Zanzibar"}, result="1 of 2 updated", ms=50))
HERS += (tool("drop_db", result="Zanzibar", label="inner", parent=("execute_tool drop_db", 100), at=101),)
HIS = (root({"agent.user_id": "bob"}, trace=2), tool("lookup", result="Timbuktu", trace=2))
WHY = {"reason": "she asked", "by": "dpo@example.com"}


def said(store, *words):
    """Those of these words that are anywhere in the store."""
    text = store.everything()
    return [word for word in words if word in text]
