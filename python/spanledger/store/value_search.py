"""Conditions on the rows that hold a value, for `--value`. They say in SQL what `Sought` says of one row.

A search also looks at the approver. An erasure does not, as that is no content.
"""

from spanledger.model.masked_values import SEARCHED, Sought
from spanledger.store.database import Parameters
from spanledger_sdk.redaction import markers


def holds(sought: Sought) -> tuple[str, Parameters]:
    in_text = " OR ".join(f"match({column}, {{in_text:String}})" for column in (*SEARCHED, "approver"))
    named = "user_id IN {identifiers:Array(String)} OR session_id IN {identifiers:Array(String)}"
    parameters = {"in_digests": sought.in_digests, "in_text": sought.in_text, "identifiers": list(sought.identifiers)}
    return f"(match(masked_values, {{in_digests:String}}) OR {named} OR {in_text})", parameters


def may_hold(sought: Sought) -> str:
    """Labels and key ids are our own, so they can stand in the SQL."""
    parts = []
    for label in sought.labels:
        known = " + ".join(f"""countSubstrings(masked_values, '"{label}.{key}')""" for key in sought.key_ids)
        marked = " OR ".join(f"position({column}, '{markers.redacted(label)}') > 0" for column in SEARCHED)
        parts.append(f"""countSubstrings(masked_values, '"{label}') > {known} OR (schema_version = 1 AND ({marked}))""")
    return f"({' OR '.join(parts)})"
