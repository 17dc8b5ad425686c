"""Notes and progress on standard error: live bars on a terminal, and plain lines in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, Self

from rich import progress as bars
from rich.console import Console

_LOG_SECONDS = 10.0


class Progress:
    def __init__(self, shown: bool = True) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False
        )
        self._live = shown and (self._console.is_terminal or self._console.is_jupyter)
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TextColumn("{task.fields[detail]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._live,
            redirect_stdout=False,
        )
        self._rows: dict[str, Any] = {}
        self._began: dict[str, tuple[float, int]] = {}
        self._logged: dict[str, float] = {}
        self._status: str | None = None

    def __enter__(self) -> Self:
        if self._live:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bars.stop()

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=not self._live)

    def _show(self, name: str, **state: Any) -> None:
        if name not in self._rows:
            self._rows[name] = self._bars.add_task(name, total=None, detail="")
        self._bars.update(self._rows[name], **state)

    def _hide(self, name: str) -> None:
        if name in self._rows:
            self._bars.remove_task(self._rows.pop(name))

    def status(self, text: str | None) -> None:
        """What the run waits for, or None."""
        if text != self._status:
            self._hide(self._status or "")
            if text:
                self._show(text)
                if not self._live:
                    self.note(f"{text}...")
            self._status = text

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Work of unknown length."""
        self._show(name)
        try:
            yield
        finally:
            self._hide(name)

    def advance(self, name: str, done: int, total: int) -> None:
        now = time.monotonic()
        began, at_first = self._began.setdefault(name, (now, done))
        detail = f"{done:,} of {total:,}"
        if at_first < done < total:
            left = (total - done) * (now - began) / (done - at_first)
            detail += f", {timedelta(seconds=round(left))} left"
        self._show(name, completed=done, total=total, detail=detail)
        if not self._live and done and now >= self._logged.get(name, 0) + _LOG_SECONDS:
            self._logged[name] = now
            self.note(f"{name}: {detail}")
