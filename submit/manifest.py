"""The robotarium.toml that the portal's command-line client, hans-riess/robotarium, reads."""

import glob
import json
import zlib
from pathlib import Path
from typing import Any

from ecbf.record.files import fresh_stem

_MARK = "# Written by ecbf bundle, which replaces it unless it has been edited: "


def write_manifest(folder: Path, files: list[str], form: dict[str, Any]) -> Path:
    """Write it beside the upload's folder; under another name if a user's own is there."""
    folder = folder.resolve()
    entries = form | {
        "title": form["title"].replace("{", "{{").replace("}", "}}"),  # it fills in {placeholders}
        "main": f"{folder.name}/main.py",
        "files": [glob.escape(f"{folder.name}/{name}") for name in files if name != "main.py"],
    }
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in entries.items())
    body = "".join(["[experiment]\n", *lines]).replace("\x7f", "\\u007f").encode(errors="replace")
    path = folder.parent / "robotarium.toml"
    if path.exists() and (old := path.read_bytes()) != _marked(old.partition(b"\n")[2]):
        path = fresh_stem(folder.parent, "robotarium").with_suffix(".toml")
    path.write_bytes(_marked(body))
    return path


def _marked(body: bytes) -> bytes:
    return f"{_MARK}{zlib.crc32(body):08x}\n".encode() + body
