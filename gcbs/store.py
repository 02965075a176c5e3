"""Result files: written whole or not at all, and stamped with what made them."""

import io
import json
import os
import platform
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from gcbs import __version__
from gcbs.errors import GcbsError

RESULT_FORMAT = 2  # The version of result files. Configs and tables have gcbs.FORMAT_VERSION.


@cache
def libraries(*names: str) -> dict[str, str]:
    versions = {name: _version(name) for name in ("numpy", "numba", "scipy", *names)}
    return {"gcbs": __version__, "python": platform.python_version(), **versions}


def _version(name: str) -> str:
    """Return an installed library's version, if possible from the name of its record beside it.

    Asking importlib.metadata takes a tenth of a short job.
    """
    spec = find_spec(name)
    beside = Path(spec.origin).parent.parent if spec and spec.origin else None
    if beside and len(records := list(beside.glob(f"{name}-*.dist-info"))) == 1:
        return records[0].stem.removeprefix(f"{name}-")
    from importlib.metadata import version

    return version(name)


def provenance(code_digest: str, versions: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return the columns that record the code and the libraries that computed a row.

    The versions default to those of the libraries that are running now.
    """
    listed = " ".join(f"{name}={version}" for name, version in (versions or libraries()).items())
    return {"code_digest": code_digest, "libraries": listed}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` once the data is on the disk."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise GcbsError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def check_format(path: Path, found: int, newest: int) -> None:
    if found > newest:
        raise GcbsError(
            f"{path} has format version {found}, and this gcbs reads up to {newest}. "
            "Upgrade gcbs to read it."
        )


def damaged(path: Path) -> GcbsError:
    return GcbsError(f"{path} is truncated or damaged. Delete it and run snakemake to rebuild it.")


def write(path: Path, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    record = {"format_version": RESULT_FORMAT, "libraries": libraries(), **meta}
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, meta=np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays)


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the record of what made the file, and the file's arrays."""
    content = path.read_bytes()
    if not content:
        raise GcbsError(f"{path} is empty, because its job failed. Read its log in results/logs.")
    try:
        arrays = _unpacked(content)
        meta = json.loads(arrays.pop("meta").tobytes())
        found = int(meta["format_version"])
    except Exception:  # One wrong bit can make a reader of zip files raise almost anything.
        raise damaged(path) from None
    check_format(path, found, RESULT_FORMAT)
    return meta, arrays


def _unpacked(content: bytes) -> dict[str, np.ndarray]:
    """Return every array of an .npz file, or raise."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        # A wrong length in the list of members hides those after it, and zipfile does not count
        # them. The file states their number, up to 0xFFFF, twelve bytes before its end.
        if int.from_bytes(content[-12:-10], "little") != min(len(members), 0xFFFF):
            raise zipfile.BadZipFile
        # Each is read whole, so that its checksum is compared before NumPy trusts its header.
        return {
            member.filename.removesuffix(".npy"): np.load(io.BytesIO(archive.read(member)))
            for member in members
        }
