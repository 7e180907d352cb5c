"""Files in a folder or on S3, written whole or not at all. S3 is set up by the usual `AWS_*` variables."""

import os
from pathlib import Path
from typing import Any

from spanledger.errors import SpanledgerError, UnavailableError

_S3 = "s3://"


def absolute(place: str) -> str:
    return place.rstrip("/") if place.startswith(_S3) else str(Path(place).expanduser().absolute())


def check_lasting(place: str) -> None:
    """In a container, any folder but a volume's goes with the container, and no other service can read it."""
    if place.startswith(_S3):
        return
    root, path = os.environ.get("SPANLEDGER_ARCHIVE_ROOT"), Path(place).resolve()
    if root and not path.is_relative_to(Path(root).resolve()):
        raise SpanledgerError(
            f"nothing was archived, as {place} might not last or be seen by the receiver: "
            f"archive to s3://… or under {root}, which SPANLEDGER_ARCHIVE_ROOT names"
        )
    if root and not Path(root).is_dir():
        raise SpanledgerError(f"nothing was archived, as there is no folder {root}: mount the archives' volume there")
    if os.environ.get("SPANLEDGER_IN_CONTAINER") and not any(map(os.path.ismount, (path, *path.parents[:-1]))):
        raise SpanledgerError(f"nothing was archived, as {place} would go with this container: mount a volume there")


def write(file: str, data: bytes) -> None:
    try:
        if file.startswith(_S3):
            with _s3().open_output_stream(file.removeprefix(_S3), compression=None) as stream:
                stream.write(data)
            return
        path, draft = Path(file), Path(f"{file}.part")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)
    except OSError as error:
        raise UnavailableError(f"cannot write {file}: {error.strerror or error}") from None


def read(file: str) -> bytes | None:
    """None if there is no such file."""
    try:
        if not file.startswith(_S3):
            return Path(file).read_bytes()
        with _s3().open_input_stream(file.removeprefix(_S3), compression=None) as stream:
            return bytes(stream.read())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UnavailableError(f"cannot read {file}: {error.strerror or error}") from None


def exists(file: str) -> bool:
    return read(file) is not None if file.startswith(_S3) else Path(file).exists()


def has_folder(file: str) -> bool:
    """A bucket that answers is taken to be there."""
    return file.startswith(_S3) or Path(file).parent.is_dir()


def discard_draft(file: str) -> None:
    """What a crash in the middle of `write` left."""
    if not file.startswith(_S3):
        Path(f"{file}.part").unlink(missing_ok=True)


def parquet_files(place: str) -> list[str]:
    if not place.startswith(_S3):
        return sorted(map(str, Path(place).rglob("*.parquet"))) or [place] * Path(place).is_file()
    from pyarrow.fs import FileSelector

    s3, path = _s3(), place.removeprefix(_S3)
    try:
        named = s3.get_file_info(path)
        found = [named] if named.is_file else s3.get_file_info(FileSelector(path, allow_not_found=True, recursive=True))
    except OSError as error:
        raise UnavailableError(f"cannot read {place}: {error.strerror or error}") from None
    return sorted(_S3 + each.path for each in found if each.path.endswith(".parquet"))


def _s3() -> Any:
    from pyarrow.fs import S3FileSystem

    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return S3FileSystem(
        endpoint_override=endpoint, region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    )
