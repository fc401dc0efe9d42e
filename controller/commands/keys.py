from pathlib import Path

import click

from controller.common.errors import InputError
from controller.common.keys import public_path, public_text, read_private_keys, write_keys
from protocol.signing import new_private_key


def _private(_context: object, _argument: object, path: Path) -> Path:
    if not path.name or path.suffix.lower() == ".pub":
        raise click.BadParameter("name the private file, such as operator.key.")
    return path


_file = click.argument(
    "path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path), callback=_private
)


@click.group("keys")
def command() -> None:
    """Make and rotate the keys that sign an operator's signals."""


@command.command()
@_file
def new(path: Path) -> None:
    """Make a private FILE, and a .pub file beside it."""
    for file in (path, public_path(path)):
        if file.exists():
            raise InputError(f"{file}: it exists. Choose another name, or use `emc keys rotate`.")
    write_keys(path, (new_private_key(),))
    click.echo(f"Keep {path} secret, and sign with: --signing-key {path}")
    click.echo(f"Give households {public_path(path)}, for their broker.trusted_keys.")


@command.command()
@_file
def rotate(path: Path) -> None:
    """Add the next key. The old one signs until it is retired."""
    keys = read_private_keys(path)
    if len(keys) > 1:
        raise InputError(f"{path}: its next key is waiting. Finish with `emc keys retire`.")
    write_keys(path, (*keys, new_private_key()))
    click.echo(f"Give households {public_path(path)}, which now has both keys.")
    click.echo(f"Once they all have it, run: emc keys retire {path}")


@command.command()
@_file
def retire(path: Path) -> None:
    """Delete the old key, so that the next one signs."""
    keys = read_private_keys(path)
    if len(keys) == 1:
        raise InputError(f"{path}: this is its only key. Begin with `emc keys rotate`.")
    write_keys(path, keys[1:])
    click.echo("Restart the operator, so that it signs with the new key.")
    click.echo(f"Then give households {public_path(path)} again, so that they drop the old one.")


@command.command()
@_file
def show(path: Path) -> None:
    """Print the public file that goes with a private FILE."""
    click.echo(public_text(read_private_keys(path)), nl=False)
