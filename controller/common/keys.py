"""Key files. The operator keeps the private one; households get the public one."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.common.errors import InputError
from controller.common.files.toml import Section, read_toml
from protocol.signing import Signer, TrustedKeys

VERSION = 1
MAX_KEYS = 16


def _key(text: str) -> str:
    digits = text.strip().lower()
    if len(digits) != 64 or digits.strip("0123456789abcdef"):
        raise ValueError("a key is 64 hex digits. Copy it again")
    return digits


Keys = Annotated[tuple[Annotated[str, AfterValidator(_key)], ...], Field(max_length=MAX_KEYS)]


class KeyFile(Section):
    """A file of private keys or of public keys, as `emc keys` writes it."""

    version: int = Field(ge=1)
    private_keys: Keys = Field(default=(), repr=False)
    public_keys: Keys = ()

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, fields: dict[str, object]) -> object:
        version = fields.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ValueError(f"format {version} is from a newer valleyfill. Upgrade")
        return fields

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if bool(self.private_keys) == bool(self.public_keys):
            raise ValueError("give either private_keys or public_keys, as `emc keys` writes them")
        return self


def read_private_keys(path: Path) -> tuple[str, ...]:
    """The keys in an operator's private file."""
    keys = read_toml(path, KeyFile).private_keys
    if not keys:
        raise InputError(f"{path}: these are public keys. Name the private file.")
    return keys


def read_signer(path: Path | None) -> Signer | None:
    """What signs an operator's signals, if there is a private file.

    The first key signs. A second one waits there until households have come to trust it.
    """
    return Signer(read_private_keys(path)[0]) if path else None


def read_trusted_keys(path: Path | None) -> TrustedKeys | None:
    """What checks the signals that a household gets, if there is a public file."""
    if not path:
        return None
    keys = read_toml(path, KeyFile).public_keys
    if not keys:
        raise InputError(f"{path}: these are the operator's private keys. Name the .pub file.")
    return TrustedKeys(keys)


def public_path(private_path: Path) -> Path:
    """Where the public file that goes with a private one lies."""
    return private_path.with_suffix(".pub")


def public_text(private_keys: tuple[str, ...]) -> str:
    """The content of the public file for these private keys."""
    keys = tuple(Signer(key).public_key for key in private_keys)
    return _text("Public keys, for a controller's broker.trusted_keys.", "public_keys", keys)


def write_keys(path: Path, private_keys: tuple[str, ...]) -> None:
    """Writes a private file and its public one.

    The private file comes first, because the public one can be made again from it.
    """
    public = public_text(private_keys)
    _write(path, _text("Private keys. Keep this file secret.", "private_keys", private_keys), 0o600)
    _write(public_path(path), public, 0o644)


def _text(comment: str, name: str, keys: tuple[str, ...]) -> str:
    rows = "".join(f'    "{key}",\n' for key in keys)
    return f"# {comment}\nversion = {VERSION}\n{name} = [\n{rows}]\n"


def _write(path: Path, text: str, mode: int) -> None:
    """Replaces a file, all or nothing. It keeps its owner, whose service has to read it."""
    from tempfile import TemporaryDirectory  # a running controller only reads keys

    try:
        target = path.resolve()
        with TemporaryDirectory(dir=target.parent) as private_folder:
            draft = Path(private_folder) / "draft"
            draft.touch(0o600)
            with draft.open("w") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(mode)
            if target.exists():
                _copy_owner(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Check the folder.") from None


def _copy_owner(source: Path, target: Path) -> None:
    owner = source.stat()
    if owner.st_uid != target.stat().st_uid:
        os.chown(target, owner.st_uid, owner.st_gid)
