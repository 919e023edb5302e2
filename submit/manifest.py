"""Writing the robotarium.toml for the portal's command-line client, hans-riess/robotarium.

In: the upload's files and the values of its form. Out: the manifest, beside the upload's folder.
"""

import glob
import json
import zlib
from pathlib import Path
from typing import Any

from ecbf.record.files import fresh_stem

_MARK = "# Written by ecbf bundle, which replaces it unless it has been edited: "


def write_manifest(folder: Path, files: list[str], form: dict[str, Any]) -> Path:
    """Write robotarium.toml, for the Robotarium's command-line client, and return its path.

    It lists `files` and the upload form's values `form`, and goes beside `folder`. If one that the
    user wrote or edited is already there, another name is used.
    """
    folder = folder.resolve()
    entries = form | {
        "title": form["title"].replace("{", "{{").replace("}", "}}"),  # the client expands {names}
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
    """Put a comment with the body's checksum before the body, so that an edit can be detected."""
    return f"{_MARK}{zlib.crc32(body):08x}\n".encode() + body
