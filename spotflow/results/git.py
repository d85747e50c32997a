"""Results as a Git revision holds them."""

from __future__ import annotations

import os
import re
import subprocess
from pathlib import Path

from spotflow.errors import Fault, InputError
from spotflow.names import file_name
from spotflow.reading.encodings import decode
from spotflow.results.json import parse_results
from spotflow.results.model import StudyResults

_HOOK_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE")
"""Git sets these for its hooks. With them, it would take any folder for the top of the repository."""


class Revision:
    """A commit of the repository that holds `folder`. Names count from that folder."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder
        if not name or name.startswith("-"):
            raise self._unknown()
        self._git("rev-parse", "--git-dir")
        try:
            found = self._git("rev-parse", "--verify", "--end-of-options", name).decode().strip()
            # A range or a negation would pass the first check, but names no one commit.
            self._commit = self._git("rev-parse", "--verify", f"{found}^{{commit}}").decode().strip()
        except InputError:
            raise self._unknown() from None
        if not self._commit.isalnum():
            raise self._unknown()

    def results(self, name: str = "results.json") -> StudyResults:
        if name not in self._files(name):
            hint = "Commit the results, or name a revision that has them."
            raise InputError(
                Fault(f"revision '{self._name}' does not have this file", self._folder / name, hint=hint)
            )
        label = Path(f"{self._name}:{self._folder / name}")
        return parse_results(
            decode(self._git("cat-file", "blob", f"{self._commit}:./{name}"), label).text, label
        )

    def variants(self) -> dict[str, StudyResults]:
        """Give each variant's results by its folder's name. A copy under another name is the user's."""
        matches = (re.fullmatch(r"variants/([^/]+)/results\.json", name) for name in self._files("variants"))
        found = {match[1]: self.results(match[0]) for match in matches if match}
        return {name: each for name, each in found.items() if file_name(str(each.variant)) == name}

    def _files(self, under: str) -> list[str]:
        listing = self._git("ls-tree", "-r", "-z", "--name-only", self._commit, "--", under)
        return [os.fsdecode(name) for name in listing.split(b"\0")]

    def _unknown(self) -> InputError:
        hint = "Give a commit, a branch or a tag, such as HEAD or main."
        return InputError(Fault(f"--rev: Git knows no revision '{self._name}'", hint=hint))

    def _git(self, *arguments: str) -> bytes:
        environment = {key: value for key, value in os.environ.items() if key not in _HOOK_VARIABLES}
        command = ["git", "--literal-pathspecs", *arguments]
        try:
            done = subprocess.run(
                command, cwd=self._folder, env=environment, capture_output=True, check=False
            )
        except FileNotFoundError:
            raise InputError(Fault("--rev needs Git", hint="Install it, and put it on the PATH.")) from None
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip().partition("\n")[0].removeprefix("fatal: ")
            raise InputError(Fault(f"Git says: {said}", self._folder))
        return done.stdout
