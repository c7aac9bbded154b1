#!/usr/bin/env python3
"""Writes a first corpus for each target, with the frames from tagwire-proto's test tables."""

import csv
import hashlib
from pathlib import Path

HERE = Path(__file__).resolve().parent
TESTS = HERE / "../../crates/tagwire-proto/tests"
# In the order in which the targets number the protocols.
TABLES = ["feig/frames", "serial/rr9036", "serial/sl500", "serial/dl990"]
URLS = [
    "feig:///dev/serial/by-id/usb%20UART",
    "feig+tcp://[::1]:7",
    "rr9036+tcp://localhost:4001/",
    "sl500://COM3",
    "dl990://COM3?delimiters=aabb&name=desk&timeout=1s 500ms",
    "feig://COM3?address=0x10&baud=9600&parity=odd&echo=true&timing=strict&framing=standard",
]


def write(target, data):
    folder = HERE / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    (folder / hashlib.sha1(data).hexdigest()).write_bytes(data)


def fields(protocol, from_host, wire):
    """A frame's command in two bytes, and what follows it up to the checksum."""
    if protocol == 0:
        body = wire[4 if wire[0] == 2 else 2 : -2]
        return body[:1] + b"\0", body[1:]
    if protocol == 2:
        body = wire.replace(b"\xaa\0", b"\xaa")[6:-1]
        return body[:2], body[2:]
    if protocol == 1:
        return (wire[2:4], wire[4:-2]) if from_host else (None, wire[2:-2])
    return (wire[3:4] + b"\0", wire[4:-2]) if from_host else (None, wire[3:-2])


for protocol, table in enumerate(TABLES):
    command, asked = b"\0\0", b""
    with open(TESTS / f"{table}.tsv", encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
            wire, from_host = bytes.fromhex(row["hex"]), row["from"] == "host"
            write("frames", bytes([2 * protocol + (not from_host), 0]) + wire)
            named, rest = fields(protocol, from_host, wire)
            command = named or command
            asked, reply = (rest, b"\0") if from_host else (asked, rest)
            write("commands", bytes([protocol, len(asked)]) + command + asked + reply)

PAGE_4 = bytes.fromhex("010000000B000003000000000004")
for content, record in [(0x01, b"E004010012345678"), (0x03, b"E004010012345678 01020304")]:
    page_11 = bytes([content]) + bytes.fromhex("00000000000000000100000004")
    for form, stream in [(0x02, record), (0x00, bytes.fromhex(record.decode()))]:
        page_13 = bytes([form, 0x20, 0x2C, 0x01]) + bytes(10)
        write("scan", PAGE_4 + page_11 + page_13 + b"\0" + (stream + b"\r\n") * 3)

with open(HERE / "../../crates/tagwire-data/tests/content/images.tsv", encoding="utf-8") as file:
    for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
        for choice in (0x05, 0x06):
            write("content", bytes([choice, 20]) + bytes.fromhex(row["hex"]).ljust(112, b"\0"))

for url in URLS:
    write("url", url.encode())

for file in (HERE / "../../crates/tagwire-data/tests/dump/files").iterdir():
    write("dump", file.read_bytes())
    write("dump", file.read_text().encode("utf-16"))
PAGES = bytes.fromhex("0401028F0304050604480000E1100600").ljust(64, b"\0")
write("dump", PAGES)
write("dump", bytes(11) + b"\x0f" + bytes(44) + PAGES)
write("dump", (bytes(48) + bytes.fromhex("FFFFFFFFFFFFFF078069FFFFFFFFFFFF")) * 5)
write("dump", bytes.fromhex("0D0C0B0A500104E000000000041C01").ljust(2235, b"\0"))

for file in (HERE / "../../crates/tagwire-cli/tests/dumps/cases").iterdir():
    write("dump", file.read_bytes())
    write("keys", file.read_bytes())
    write("dump_text", b"\x0f\0\0\0\x01" + file.read_bytes())
write("keys", b"# Ours\nFFFFFFFFFFFF\na0a1a2a3a4a5 # NDEF\n000000000000,//blank\n")
write("keys", b"Filetype: Flipper NFC keys\nVersion: 1\nKey A sector 0: A0 A1 A2 A3 A4 A5\n")
