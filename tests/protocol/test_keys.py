import stat
import tomllib

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from controller.common.errors import InputError
from controller.common.keys import read_signer, read_trusted_keys
from protocol import Refused
from tests.controller.commands import invoke
from tests.support import at, run, signal

TOPIC = "valleyfill/signal"


@pytest.fixture
def private(tmp_path):
    invoke("keys", "new", tmp_path / "operator.key")
    return tmp_path / "operator.key"


@pytest.fixture
def public(private):
    return private.with_suffix(".pub")


def signed(private):
    return read_signer(private).sign(signal(at(22)), TOPIC)


def test_another_library_verifies_by_the_protocol_page_alone(private, public):
    payload = signed(private)
    key, signature = payload[14:78].decode(), payload[93:221].decode()
    assert tomllib.loads(public.read_text()) == {"version": 1, "public_keys": [key]}
    message = b"valleyfill-signal-1\0valleyfill/signal\0" + payload[223:]
    Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)).verify(bytes.fromhex(signature), message)


def test_rotation_leaves_no_gap_and_ends_trust_in_the_old_key(private, public):
    before, by_old_key = read_trusted_keys(public), signed(private)
    invoke("keys", "rotate", private)
    during = read_trusted_keys(public)
    before.verify(signed(private), TOPIC)
    during.verify(signed(private), TOPIC)
    invoke("keys", "retire", private)
    after = read_trusted_keys(public)
    during.verify(signed(private), TOPIC)
    after.verify(signed(private), TOPIC)
    with pytest.raises(Refused, match="unknown-key"):
        after.verify(by_old_key, TOPIC)
    assert invoke("keys", "show", private).stdout == public.read_text()
    assert sorted(private.parent.iterdir()) == [private, public]


def test_the_private_file_is_the_owners_alone_whatever_the_umask(tmp_path):
    path = tmp_path / "operator.key"
    for step in ("new", "rotate"):
        result = run("emc", "keys", step, path, umask=0)
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert path.read_text().split('"')[1] not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("steps", "message"),
    [(["new"], "it exists"), (["retire"], "only key"), (["rotate", "rotate"], "is waiting")],
)
def test_a_step_out_of_turn_loses_no_key(private, steps, message):
    for step in steps[:-1]:
        invoke("keys", step, private)
    kept = private.read_bytes()
    with pytest.raises(InputError, match=message):
        invoke("keys", steps[-1], private)
    assert private.read_bytes() == kept


def test_the_two_files_cannot_be_confused(private, public):
    with pytest.raises(InputError, match="Name the private file"):
        read_signer(public)
    with pytest.raises(InputError, match=r"Name the \.pub file"):
        read_trusted_keys(private)


def test_a_public_file_saved_by_notepad_still_works(private, public):
    public.write_text(public.read_text(), encoding="utf-16", newline="\r\n")
    read_trusted_keys(public).verify(signed(private), TOPIC)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "version: missing"),
        ("version = 2\nkeys = []", "newer valleyfill"),
        ("version = 1\npublic_keys = []", "give either"),
        ('version = 1\npublic_keys = ["d75a"]', r"public_keys\[1\]: a key is 64 hex digits"),
        (f'version = 1\npublic_keys = ["{"a" * 32}x{"a" * 31}"]', "64 hex digits"),
    ],
)
def test_a_damaged_file_never_means_trusting_everyone(public, text, message):
    public.write_text(text)
    with pytest.raises(InputError, match=message):
        read_trusted_keys(public)
