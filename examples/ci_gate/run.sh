#!/bin/sh
# From recorded runs to a gate. It writes into the current folder, and needs spanledger and its python on the PATH.
set -eu
here=$(dirname "$0")
# Or the example's runs would go to your own store, and not to a file.
unset OTEL_EXPORTER_OTLP_ENDPOINT OTEL_EXPORTER_OTLP_TRACES_ENDPOINT

SPANLEDGER_FILE=production.jsonl python "$here/agent.py" <"$here/requests.txt"
spanledger import production.jsonl --data store
spanledger dataset --data store -o cases.jsonl
mv actions.log production-actions.log

spanledger gate cases.jsonl "$here/agent.py:handle" -o same --save-baseline baseline.json \
    --scorer "$here/scorers.py:answers_as_before"

for flaw in skips_approval wrong_tool; do
    FLAW=$flaw spanledger gate cases.jsonl -o $flaw --baseline baseline.json -- python "$here/agent.py" ||
        echo "The gate stopped the agent with the flaw $flaw."
done
