"""The files that a sweep reads, copied as it starts, so that workers need no shared disk."""

import hashlib
import io
import zipfile
from pathlib import Path, PurePosixPath

from controller.common.files.text import read_bytes
from controller.common.files.toml import read_toml
from gridsim.case.downloads.sources import MAX_BYTES
from gridsim.case.model import System
from gridsim.case.read import case_file
from gridsim.case.write import system_toml
from gridsim.policies.loading import PolicyReference

FOLDER = PurePosixPath("../inputs")  # as seen from the folder in which a point runs


class Inputs:
    """The copies of a sweep's input files, each under the digest of its contents."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        """By the path that the user gave."""
        self._contents: dict[str, dict[str, bytes]] = {}
        self._policies: dict[str, PolicyReference] = {}
        """By the value that a point is given."""

    def add_file(self, path: Path) -> str:
        """Copies a file, and returns the path at which a point finds it."""
        if str(path) not in self.digests:
            self._add(str(path), {path.name: read_bytes(path, MAX_BYTES)})
        return str(FOLDER / self.digests[str(path)] / path.name)

    def add_case(self, path: Path) -> str:
        """Copies a case with its tables, wherever they lie, and returns its path for a point."""
        if str(path) not in self.digests:
            file = case_file(path)
            system = read_toml(file, System)
            files = {"case.toml": system_toml(system).encode()}
            for key, name in system.tables.items():
                files[f"{key}.csv"] = read_bytes(file.parent / name, MAX_BYTES)
            self._add(str(path), files)
        return str(FOLDER / self.digests[str(path)] / "case.toml")

    def add_policy(self, policy: PolicyReference) -> str:
        """Copies a policy's source, and returns its name for a point.

        Workers have their own copy of an installed one, whose digest is kept all the same.
        """
        if policy.text not in self.digests:
            names = {file: file.relative_to(policy.folder).as_posix() for file in policy.files()}
            self._add(policy.text, {names[file]: read_bytes(file, MAX_BYTES) for file in names})
        if policy.installed:
            return policy.text
        moved = f"{FOLDER / self.digests[policy.text] / policy.module}:{policy.name}"
        self._policies[moved] = policy
        return moved

    def as_given(self, message: str) -> str:
        """A point's message, naming the user's files and not their copies."""
        for moved, policy in self._policies.items():
            folder = "" if policy.folder == Path() else f"{policy.folder}/"
            message = message.replace(moved, policy.text)
            message = message.replace(f"{PurePosixPath(moved).parent}/", folder)
        for path, digest in self.digests.items():
            message = message.replace(f"{FOLDER / digest / Path(path).name}", path)
        return message

    def packed(self) -> bytes:
        """All the copies as one zip archive, to send to a worker."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for digest, files in self._contents.items():
                for name, data in files.items():
                    archive.writestr(f"{digest}/{name}", data)
        return buffer.getvalue()

    def _add(self, given: str, files: dict[str, bytes]) -> None:
        parts = (hashlib.sha256(data).digest() for data in files.values())
        digest = hashlib.sha256(b"".join(parts)).hexdigest()[:16]
        self.digests[given] = digest
        self._contents.setdefault(digest, {}).update(files)


def unpack(packed: bytes, arguments: list[str], folder: Path) -> None:
    """Extracts the inputs that `arguments` name, for a point that runs in `folder`."""
    wanted = {PurePosixPath(word).parent for word in arguments}
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        names = [name for name in archive.namelist() if FOLDER / name.split("/")[0] in wanted]
        archive.extractall(folder / FOLDER, names)
