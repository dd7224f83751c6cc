"""Static tokens: those in the settings, and those in files, which may change while the service runs."""

import hmac
import time
from pathlib import Path

from stillscene.filters.core.errors import InputError
from stillscene.service.settings import ADMIN, Settings, check_tokens
from stillscene.service.telemetry import logging_errors

_RECHECK_SECONDS = 1
_ADMIN_FILE = "STILLSCENE_ADMIN_TOKEN"  # as in the chart's Secret; it holds the bare secret


class StaticTokens:
    """The names and secrets that a service knows. A bad token file stops its start, but later is only logged."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._read_at = settings, time.monotonic()
        self._load()

    def name_of(self, offered: str) -> str | None:
        """Return the name that a secret belongs to, or None. Token files are read again once a second."""
        if self._settings.token_files and time.monotonic() - self._read_at > _RECHECK_SECONDS:
            self._read_at = time.monotonic()
            with logging_errors("tokens"):
                self._load()
        names = (name for name, secret in self._pairs if hmac.compare_digest(offered.encode(), secret.encode()))
        return next(names, None)

    def _load(self) -> None:
        """Keep each valid name and secret, and then raise ``InputError`` for the last mistake found, if any.

        A mistake in one line must neither lock out the other users, nor keep a revoked token valid.
        """
        pairs, problem = self._settings.named_secrets, None
        for path in map(Path, self._settings.token_files):
            try:
                words = [(file, word) for file in _files(path) for word in _words(file)]
            except (OSError, UnicodeError):
                words, problem = [], InputError(f"cannot read the tokens in {path}: check the path and its rights")
            for file, word in words:
                pair = (ADMIN, word) if file.name == _ADMIN_FILE else word.partition("=")[::2]
                try:
                    check_tokens([*(each for each in pairs if each[1] == pair[1]), pair])
                    pairs.append(pair)
                except InputError as error:
                    problem = InputError(f"{file}: {error}")
        self._pairs = pairs
        if problem:
            raise problem


def _files(path: Path) -> list[Path]:
    """Return the visible files in a folder, or the path itself if it is no folder."""
    return sorted(each for each in path.glob("[!.]*") if each.is_file()) if path.is_dir() else [path]


def _words(file: Path) -> list[str]:
    """Return the words of a token file, without its comments."""
    lines = file.read_text("utf-8-sig").splitlines()
    return [word for line in lines if not line.lstrip().startswith("#") for word in line.partition(" #")[0].split()]
