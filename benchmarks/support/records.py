"""Measurements that are kept as they are made, so that a long benchmark resumes after a stop."""

import json
from pathlib import Path


class Records:
    """Without a file, nothing is kept."""

    def __init__(self, file=None):
        self._file = file and Path(file)
        lines = self._file.read_text().splitlines() if file and self._file.exists() else []
        self._known = dict(map(json.loads, lines))

    def __contains__(self, key):
        return key in self._known

    def __getitem__(self, key):
        return self._known[key]

    def __setitem__(self, key, value):
        self._known[key] = value
        if self._file:
            with self._file.open("a") as file:
                print(json.dumps([key, value]), file=file)
