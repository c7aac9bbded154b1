"""Tests the client as you might test your own program: against `tagwire serve` on a simulated reader.

TAGWIRE=target/debug/tagwire python3 -m unittest discover examples/python
"""

import json
import os
import tempfile
import threading
import unittest
from pathlib import Path
from subprocess import PIPE, Popen
from urllib.error import HTTPError

from tagwire_client import Client

TAGWIRE = os.environ.get("TAGWIRE", "tagwire")


def line(process: Popen[str]) -> str:
    assert process.stdout
    return str(process.stdout.readline().strip())


class ClientTest(unittest.TestCase):
    def start(self, *args: str) -> Popen[str]:
        process = self.enterContext(Popen([TAGWIRE, *args], stdin=PIPE, stdout=PIPE, text=True))
        self.addCleanup(process.kill)
        return process

    def serve(self, address: str) -> str:
        self.service = self.start("serve", str(self.site), "--http", address, "--json")
        return str(json.loads(line(self.service))["url"])

    def move(self, command: str) -> str:
        print(command, file=self.reader.stdin, flush=True)
        return line(self.reader)

    def setUp(self) -> None:
        self.reader = self.start("sim", "sl500", "--tcp", "127.0.0.1:0", "--tags", "0", "--control")
        self.site = Path(self.enterContext(tempfile.TemporaryDirectory()), "site.toml")
        self.site.with_name("token").write_text("s3cret\n")
        self.site.write_text(f"""version = 1
            service = {{ token-file = "token" }}
            reader = [{{ name = "desk", url = "{line(self.reader)}", read = "0-8" }}]""")
        self.client = Client(self.serve("127.0.0.1:0"), "s3cret")

    def test_a_book_is_lent_while_its_events_are_followed(self) -> None:
        uid, events = self.move("book 3000184467"), self.client.events()
        self.assertEqual([next(events)["event"], next(events)["barcode"]], ["online", "3000184467"])
        self.client.call("POST", f"/readers/desk/tags/{uid}/alarm", {"alarm": False})
        self.move(f"remove {uid}")
        self.assertEqual([next(events)["event"], next(events)["event"]], ["switched", "departed"])

        with self.assertRaises(HTTPError) as refusal:
            self.client.call("GET", f"/readers/desk/tags/{uid}")
        self.assertEqual(json.load(refusal.exception)["error"]["kind"], "no-tag")

    def test_events_go_on_after_the_service_is_killed(self) -> None:
        events = self.client.events()
        self.assertEqual(next(events)["id"], 1)
        self.service.kill()
        self.service.wait()
        threading.Timer(0.3, self.serve, [self.client.url.removeprefix("http://")]).start()
        self.assertEqual(next(events)["id"], 2)

    def test_a_wrong_token_is_not_tried_again(self) -> None:
        with self.assertRaises(HTTPError) as refusal:
            next(Client(self.client.url, "wrong").events())
        self.assertEqual(refusal.exception.code, 401)
