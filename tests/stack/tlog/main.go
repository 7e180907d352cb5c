// An independent verifier, written from docs/seals.md on golang.org/x/mod. It takes a public key and an unpacked
// bundle that holds a whole log, and checks the note, the root and every proof.
package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

const content = "salt user_id fingerprint parameters result rationale error_message metadata resource target masked_values cut_away"
const fixed = `log_id audit_event_id trace_id span_id parent_span_id origin name service_name scope agent_id
	agent_version session_id tenant_id event_type status tool_name tool_call_id approver approver_kind error_type
	provider model response_id flags schema_version received_at timestamp ordinal input_tokens output_tokens
	cache_read_tokens cache_write_tokens reasoning_tokens`

func must[T any](value T, err error) T {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	return value
}

func joined(row map[string]any, names string) string {
	var values []string
	for _, name := range strings.Fields(names) {
		if row[name] == nil {
			row[name] = ""
		}
		values = append(values, fmt.Sprint(row[name]))
	}
	return strings.Join(values, "\x00")
}

func entry(row map[string]any) []byte {
	carries, duration, digest := "0", "", sha256.Sum256([]byte(joined(row, content)))
	if row["checkpoint"] != "" {
		carries = "1"
	}
	if ms, known := row["duration_ms"].(json.Number); known {
		duration = strconv.FormatUint(math.Float64bits(must(ms.Float64())), 10)
	}
	parts := []string{joined(row, "log_index"), carries, joined(row, fixed), duration}
	if verdict := joined(row, "effect risk signals"); verdict != "\x00\x00" {
		parts = append(parts, verdict)
	}
	return []byte(strings.Join(append(parts, string(digest[:])), "\x00"))
}

func main() {
	var bundle struct{ Checkpoints []string }
	must(0, json.Unmarshal(must(os.ReadFile(os.Args[2]+"/bundle.json")), &bundle))
	signed := must(note.Open([]byte(bundle.Checkpoints[0]), note.VerifierList(must(note.NewVerifier(os.Args[1])))))
	lines := strings.Split(signed.Text, "\n")
	size, root := must(strconv.ParseInt(lines[1], 10, 64)), must(tlog.ParseHash(lines[2]))

	var stored []tlog.Hash
	reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, index := range indexes {
			hashes = append(hashes, stored[index])
		}
		return hashes, nil
	})
	rows := json.NewDecoder(bytes.NewReader(must(os.ReadFile(os.Args[2] + "/events.jsonl"))))
	rows.UseNumber()
	for index := int64(0); rows.More(); index++ {
		var row map[string]any
		must(0, rows.Decode(&row))
		var proof tlog.RecordProof
		for _, hash := range row["proof"].([]any) {
			proof = append(proof, must(tlog.ParseHash(hash.(string))))
		}
		must(0, tlog.CheckRecord(proof, size, root, index, tlog.RecordHash(entry(row))))
		stored = append(stored, must(tlog.StoredHashes(index, entry(row), reader))...)
	}
	if must(tlog.TreeHash(size, reader)) != root {
		must(0, fmt.Errorf("the root differs"))
	}
	fmt.Println(size)
}
