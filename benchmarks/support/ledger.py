"""What lets a long benchmark go on where it stopped."""

import json
from pathlib import Path


def measured(folder, name, measure, *arguments):
    """What `measure` returns, which must suit JSON. With a folder, it is called only once."""
    if folder is None:
        return measure(*arguments)
    file = Path(folder, f"{name}.json")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(".draft")
        draft.write_text(json.dumps(measure(*arguments)))
        draft.replace(file)
    return json.loads(file.read_text())
