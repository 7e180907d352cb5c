"""Where the data folder is, and who its lock file says has it. A hook reads this, so it does without `pathlib`."""

# ruff: noqa: PTH111, PTH118, PTH123

import json
import os
import sys


def default_folder() -> str:
    if sys.platform == "darwin":
        return os.path.expanduser("~/Library/Application Support/spanledger")
    return os.path.join(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "spanledger")


def holder(folder: str) -> tuple[int, str, str]:
    """Process id, and a server's URL and token. A process that was killed leaves its own behind."""
    try:
        with open(os.path.join(os.path.expanduser(folder), "lock"), "rb") as file:
            said = json.load(file)
        return said["pid"], said["url"], said["token"]
    except (OSError, ValueError, KeyError):
        return 0, "", ""
