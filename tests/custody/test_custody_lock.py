import fcntl

import pytest

from spanledger.custody.custody_lock import CustodyLock


def test_the_lock_keeps_others_out_until_its_outermost_holder_leaves(tmp_path):
    lock = CustodyLock(file := tmp_path / "custody.lock")
    with lock, file.open() as other:
        with lock:
            pass
        with pytest.raises(BlockingIOError):
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with file.open() as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_without_a_data_folder_none_is_made(tmp_path):
    with CustodyLock(tmp_path / "missing" / "custody.lock"):
        assert list(tmp_path.iterdir()) == []
