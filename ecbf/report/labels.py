"""The labels that were given to a folder's methods or runs, kept for a later report."""

import json
from pathlib import Path

_FILE = "labels.json"


def recall(folder: Path) -> dict[str, str]:
    """Each label that is kept in the folder, by its method or its run's id."""
    try:
        return {key: str(text) for key, text in json.loads((folder / _FILE).read_bytes()).items()}
    except (OSError, ValueError, AttributeError):
        return {}


def keep(folder: Path, labels: dict[str, str]) -> None:
    """Add these to the folder's labels."""
    (folder / _FILE).write_text(json.dumps(recall(folder) | labels, indent=1))
