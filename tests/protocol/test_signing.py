"""Needs only pytest and PyNaCl, so that deploy/check-arm.sh can run it too."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from protocol import Refused, Signal, decode, encode
from protocol.codec import MAX_PAYLOAD_BYTES
from protocol.inbox import check_replay
from protocol.signing import Signer, TrustedKeys, new_private_key
from tests.support import at, signal

TOPIC = "valleyfill/signal"
# The first test key of RFC 8032, section 7.1.
PRIVATE = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60"
PUBLIC = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"
SIGNED = Signer(PRIVATE).sign(signal(at(22), 10, 40), TOPIC, at(22, 1))


def refusal(call, *arguments):
    try:
        call(*arguments)
    except Refused as refused:
        return refused.reason
    return None


def verdict(payload, topic=TOPIC, keys=(PUBLIC,)):
    return refusal(TrustedKeys(keys).verify, payload, topic)


def test_the_public_key_is_the_rfcs():
    assert Signer(PRIVATE).public_key == PUBLIC


def test_with_no_key_it_reads_as_an_ordinary_signal():
    assert decode(Signal, SIGNED) == signal(at(22), 10, 40, signed_at=at(22, 1))
    assert json.loads(SIGNED)["signed_by"] == PUBLIC


def test_any_of_several_trusted_keys_may_sign():
    second, stranger = Signer(new_private_key()), Signer(new_private_key())
    keys = (PUBLIC, second.public_key)
    assert verdict(SIGNED, keys=keys) is None
    assert verdict(second.sign(signal(at(22)), TOPIC), keys=keys) is None
    foreign = stranger.sign(signal(at(22)), TOPIC)
    assert verdict(foreign, keys=keys) == "unknown-key"
    assert (
        verdict(foreign.replace(stranger.public_key.encode(), PUBLIC.encode())) == "bad-signature"
    )


def test_no_byte_can_be_changed_or_cut():
    for place, byte in enumerate(SIGNED):
        assert verdict(SIGNED[:place] + bytes([byte ^ 1]) + SIGNED[place + 1 :])
        assert verdict(SIGNED[:place])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (encode(signal(at(22), 10, 40)), "unsigned"),
        (b'{"start_share":0,' + SIGNED[1:], "unsigned"),
        (SIGNED[:-1] + b',"charge_offer_per_mwh":1}', "bad-signature"),
        (SIGNED + b" " * MAX_PAYLOAD_BYTES, "oversized"),
    ],
    ids=["plain", "field before", "field after", "huge"],
)
def test_each_refusal_has_its_name(payload, reason):
    assert verdict(payload) == reason


def test_a_signature_holds_for_one_topic():
    assert verdict(SIGNED, "trial/signal") == "bad-signature"


@pytest.mark.parametrize(
    ("signed_at", "stored_at", "reason"),
    [
        (at(22), None, None),
        (at(22), at(21), None),
        (at(21), at(22), "replayed"),
        (at(22, 6), at(21), "early"),
        (None, at(21), "malformed"),
        (at(22), at(9000), None),
    ],
)
def test_signals_are_ordered_by_when_they_were_signed(signed_at, stored_at, reason):
    new = signal(at(50), simulation="second", signed_at=signed_at)
    stored = signal(at(40), simulation="first", signed_at=stored_at)
    assert refusal(check_replay, new, stored, at(22)) == reason


def documented_example():
    page = (Path(__file__).parents[2] / "docs/reference/protocol.md").read_text()
    return re.search(r'^\{"signed_by":"[0-9a-f]{64}".*$', page, re.MULTILINE)[0].encode()


def test_the_documented_example_verifies():
    assert verdict(documented_example()) is None
    assert decode(Signal, documented_example()).signed_at


def test_the_library_is_not_imported_without_a_key():
    code = "import sys, controller.commands.run, controller.commands.keys; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "protocol.signing" in modules
    assert "nacl" not in modules
