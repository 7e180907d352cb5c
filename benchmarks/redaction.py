"""Times redaction on ordinary and hostile text. If it is linear, ten times the text takes ten times as long."""

import time

from spanledger_sdk.redaction import Policy, Scrubber

UNITS = {
    "prose": "the quick brown fox jumps over the lazy dog ",
    "JSON with addresses": '{"id": 12, "note": "write to jane@example.com", "ok": true}, ',
    "one letter": "a",
    "digits": "4",
    "spaced digits": "4111 ",
    "at signs": "a@",
    "dots": "1.",
    "colons": "abcd:",
    "keys": "password=",
    "keys and brackets": "token: [",
    "YAML blocks": "token: |\n\n ",
    "quotes": 'password="\\',
    "backslashes": "\\",
    "open strings": '["a\\"',
    "URLs": "x://a:b",
    "key headers": "-----BEGIN PRIVATE KEY-----",
    "inserts": "insert into t (password) values (",
    "curl": "curl -u a:b ",
    "prompts": 'read -p "Password: " a; ',
    "code": "token=a.token(",
    "sentences": "password for a for ",
    "names": "name: token ",
    "clients": "mysql ssh ",
    "calls": "login(a, '",
    "tables": "a,password,b\n",
    "one wide row": "token | ",
    "Kubernetes": "kind: Secret\ndata:\n a: b\n",
    "references": "token=${",
    "lists": "password:\n- ",
    "JSON arrays": '["a", "token"], [',
    "key lines": "-----BEGIN PRIVATE KEY-----\nab\n",
    "data URIs": "data:;base64,",
    "near base64": "A" * 4095 + " ",
}


def seconds(scrubber: Scrubber, text: str) -> float:
    start = time.perf_counter()
    scrubber.text(text)
    return time.perf_counter() - start


def main() -> None:
    scrubber = Scrubber(Policy(), b"benchmark", tagged=True)
    print(f"{'text':<22}{'50 KB':>10}{'500 KB':>10}{'ratio':>8}")
    for name, unit in UNITS.items():
        small, large = (
            min(seconds(scrubber, unit * (size // len(unit))) for _ in range(2)) for size in (50_000, 500_000)
        )
        print(f"{name:<22}{small * 1e3:>8.1f}ms{large * 1e3:>8.1f}ms{large / small:>8.1f}", flush=True)


if __name__ == "__main__":
    main()
