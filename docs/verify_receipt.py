#!/usr/bin/env python3
"""Checks a Tallystick receipt against a trust file, offline, as formats.md describes.

Usage: verify_receipt.py RECEIPT TRUST_FILE

Exits 0 if the receipt is valid, 1 if it or the trust file is wrong, and 2 if
it could not decide. Needs Python 3.9 or later and the cryptography package.
"""

from __future__ import annotations

import base64
import re
import struct
import sys
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from pathlib import Path

try:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
except ImportError:
    print("undecided: install the cryptography package first", file=sys.stderr)
    sys.exit(2)

DAY = timedelta(days=1)
KINDS = ("event", "seal", "control", "annotation")
NUMBER = r"0|[1-9][0-9]{0,18}"
# Any first word stands for the dash, which PowerShell's ">" garbles.
SIGNATURE = re.compile(r"(?:—|[^ ]+(?= [^ ]+ .{92})) ([^ ]+) ([A-Za-z0-9+/]+=*)")
SEAL = re.compile(
    rf"tallystick/seal/v1\norigin (?P<origin>\S+)\nnumber (?P<number>{NUMBER})\n"
    r"reason (?P<reason>genesis|day|rotation)\ndate (?P<date>\d{4}-\d\d-\d\d)\n"
    rf"size (?P<size>{NUMBER})\nroot (?P<root>\S{{44}})\nprevious (?P<previous>\S{{44}})\n"
    r"time (?P<time>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6})Z\n"
    r"next-key (?P<day_key>\S+)\nlog-key (?P<log_key>\S+)\n",
    re.ASCII,
)


class Undecided(Exception):
    """The receipt needs newer seals. Wrong evidence raises ValueError instead."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def digest(data: bytes) -> bytes:
    return sha256(data).digest()


def unbase64(text: str) -> bytes:
    raw = base64.b64decode(text, validate=True)
    require(base64.b64encode(raw).decode() == text, f"{text[:60]!r} is not canonical base64")
    return raw


def read_lines(path: str) -> list[str]:
    """Returns a file's trimmed, non-blank lines, in whatever Unicode it was saved."""
    data = Path(path).read_bytes()
    encoding = "utf-8"
    for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith(tuple(first.encode(wide) for first in "\ufeffct \t\r\n")):
            encoding = wide
            break
    text = re.sub("[\ufeff\x1a]", "", data.decode(encoding, errors="replace"))
    return [line.strip() for line in re.split("[\r\n]", text) if line.strip()]


@dataclass(frozen=True)
class Key:
    name: str
    id: bytes
    public: bytes

    @staticmethod
    def parse(vkey: str) -> Key:
        require(vkey.count("+") >= 2, f"{vkey!r} is not a key")
        name, key_id, encoded = vkey.split("+", 2)
        raw = unbase64(encoded)
        require(len(raw) == 33 and raw[0] == 1, f"{vkey!r} is not an Ed25519 key")
        require(digest(name.encode() + b"\n" + raw)[:4].hex() == key_id, f"{vkey!r} has the wrong id")
        return Key(name, bytes.fromhex(key_id), raw[1:])


@dataclass
class Note:
    lines: list[str]
    signatures: dict[tuple[str, bytes], bytes]  # by key name and id

    @property
    def text(self) -> bytes:
        return "".join(line + "\n" for line in self.lines).encode()

    def signed_by(self, key: Key) -> bool:
        """Says whether the key signed. A signature that is present must be right."""
        signature = self.signatures.get((key.name, key.id))
        if signature is None:
            return False
        try:
            Ed25519PublicKey.from_public_bytes(key.public).verify(signature, self.text)
        except InvalidSignature:
            raise ValueError(f"the signature by key {key.id.hex()} does not match the text") from None
        return True


def parse_notes(lines: list[str]) -> list[Note]:
    notes: list[Note] = []
    for line in lines:
        if notes and (match := SIGNATURE.fullmatch(line)):
            raw = unbase64(match[2])
            notes[-1].signatures.setdefault((match[1], raw[:4]), raw[4:])
        elif notes and not notes[-1].signatures:
            notes[-1].lines.append(line)
        else:
            notes.append(Note([line], {}))
    return notes


class Seal:
    def __init__(self, note: Note) -> None:
        field = SEAL.fullmatch(note.text.decode())
        if field is None:
            raise ValueError("it is not a well-formed seal")
        self.note, self.origin, self.reason = note, field["origin"], field["reason"]
        self.number, self.size = int(field["number"]), int(field["size"])
        self.root, self.previous = unbase64(field["root"]), unbase64(field["previous"])
        self.date, self.time = datetime.fromisoformat(field["date"]), datetime.fromisoformat(field["time"])
        self.day_key, self.log_key = Key.parse(field["day_key"]), Key.parse(field["log_key"])
        self.open_date = self.date + DAY if self.reason == "day" else self.date

    def require_signed(self, note: Note) -> None:
        require(note.signed_by(self.log_key), f"the log key of period {self.number} did not sign")
        require(note.signed_by(self.day_key), f"the day key of period {self.number} did not sign")


def check_seal(seal: Seal, seals: list[Seal], used: set[Key]) -> None:
    require(seal.number == len(seals), f"found number {seal.number} in its place")
    require(seal.day_key.name == seal.log_key.name == seal.origin, "its keys are not named after its origin")
    require(seal.day_key not in used and seal.day_key != seal.log_key, "its day key was used before")
    require((seal.reason == "genesis") == (not seals), "the first seal, and no other, is a genesis seal")
    require(seal.time >= seal.open_date, "it was made too early for its date")
    require(seal.reason == "day" or seal.time < seal.date + DAY, "it was made after its date")
    if not seals:
        require((seal.size, seal.root, seal.previous) == (0, digest(b""), bytes(32)), "it is not of the empty tree")
        seal.require_signed(seal.note)
        return
    last = seals[-1]
    require(seal.origin == last.origin, "it is from another log")
    require(seal.previous == digest(last.note.text), "it follows another seal")
    require(seal.size > last.size and seal.time >= last.time, "its size or time goes backwards")
    require(seal.date == last.open_date, "every date gets exactly one day seal")
    last.require_signed(seal.note)


def parse_trust(lines: list[str]) -> list[Seal]:
    seals: list[Seal] = []
    used: set[Key] = set()
    for note in parse_notes(lines):
        try:
            seal = Seal(note)
            check_seal(seal, seals, used)
        except ValueError as problem:
            raise ValueError(f"seal {len(seals)} of the trust file: {problem}") from None
        seals.append(seal)
        used |= {seal.day_key, seal.log_key}
    require(seals, "the trust file is empty")
    return seals


def root_from_proof(leaf: bytes, index: int, size: int, proof: list[bytes]) -> bytes:
    """Follows an inclusion proof, as in RFC 9162, section 2.1.3.2."""
    require(index < size, "the entry lies beyond the checkpoint")
    node, last = digest(b"\x00" + leaf), size - 1
    for sibling in proof:
        require(last > 0 and len(sibling) == 32, "the proof is too long or malformed")
        if index & 1 or index == last:
            node = digest(b"\x01" + sibling + node)
            while not index & 1:
                index, last = index >> 1, last >> 1
        else:
            node = digest(b"\x01" + node + sibling)
        index, last = index >> 1, last >> 1
    require(last == 0, "the proof is too short")
    return node


def verify(lines: list[str], seals: list[Seal]) -> str:
    """Returns what a valid receipt proves."""
    require(len(lines) > 5 and lines[0] == "c2sp.org/tlog-proof@v1", "this is not a whole receipt")
    require(lines[1].startswith("extra "), "the receipt has no extra line")
    extra = unbase64(lines[1].removeprefix("extra "))
    leaf, content = extra[:82], extra[82:]
    require(len(extra) == 82 or len(content) >= 24, "the extra line is cut short")
    version, kind, index, micros, _, commitment = struct.unpack(">BBQq32s32s", leaf)
    require(version == 1 and kind < len(KINDS), "the leaf has an unknown version or kind")
    require(lines[2] == f"index {index}", "the receipt and its leaf disagree on the index")
    require(not content or digest(content) == commitment, "the body was changed")
    logged = datetime(1970, 1, 1) + timedelta(microseconds=micros)

    # The checkpoint begins at its origin, which is the line before its size.
    start = next((i for i in range(3, len(lines) - 1) if re.fullmatch(NUMBER, lines[i + 1])), len(lines))
    notes = parse_notes(lines[start:])
    require(len(notes) == 1 and len(notes[0].lines) >= 3, "a receipt ends with exactly one checkpoint")
    checkpoint = notes[0]
    origin, size, root = checkpoint.lines[0], int(checkpoint.lines[1]), unbase64(checkpoint.lines[2])
    proof = [unbase64(line) for line in lines[3:start]]
    require(root_from_proof(leaf, index, size, proof) == root, "the proof does not lead to the checkpoint's root")

    opening = [seal for seal in seals if seal.size <= index][-1]
    closing = seals[opening.number + 1] if opening is not seals[-1] else None
    require(origin == opening.origin, f"the checkpoint is from {origin!r}, not {opening.origin!r}")
    require(logged >= opening.time, "the entry is backdated to before its period")
    if closing:
        require(size <= closing.size, "the checkpoint lies beyond the entry's period")
        require(size < closing.size or root == closing.root, "the root differs from the sealed root")
        require(logged <= closing.time, "the entry claims a time after its period")
    elif not checkpoint.signed_by(opening.day_key):
        checkpoint.signed_by(opening.log_key)  # It may have been replaced, but must not be wrong.
        known = {key.id for seal in seals for key in (seal.day_key, seal.log_key)}
        if any(name == origin and key_id not in known for name, key_id in checkpoint.signatures):
            raise Undecided("the checkpoint is signed by an unknown day key; fetch newer seals")
    opening.require_signed(checkpoint)

    if index == opening.size:
        own = (1, opening.time, digest(bytes(24) + opening.note.text))
        require((kind, logged, commitment) == own, f"the entry must be seal {opening.number}")
    else:
        require(kind != 1, "the entry is a seal that the trust file does not have")
        require(logged < opening.open_date + DAY, "the entry claims a time after its period's midnight")

    # Escapes keep a stranger's text from steering the terminal.
    body = content[24:].decode(errors="backslashreplace") if content else "(no body)"
    claim = f"valid: {KINDS[kind]} {index} of {origin}, logged at {logged.isoformat()}Z\n{body.rstrip()}"
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in claim)


def main(arguments: list[str]) -> int:
    if len(arguments) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    try:
        receipt, trust = map(read_lines, arguments)
        claim = verify(receipt, parse_trust(trust))
    except (OSError, Undecided) as problem:
        print(f"undecided: {problem}", file=sys.stderr)
        return 2
    except (ValueError, OverflowError) as problem:
        print(f"invalid: {problem}", file=sys.stderr)
        return 1
    encoding = sys.stdout.encoding
    print(claim.encode(encoding, errors="backslashreplace").decode(encoding))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
