"""A client of `tagwire serve`, with only the standard library. Run it to print a service's events."""

import json
import sys
import time
from collections.abc import Iterator
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen


class Client:
    def __init__(self, url: str = "http://127.0.0.1:4039", token: str = "") -> None:
        self.url = url
        self.headers = {"Accept": "application/json", "Content-Type": "application/json"}
        self.headers |= {"Authorization": f"Bearer {token}"} if token else {}

    def call(self, method: str, path: str, body: object = None) -> Any:
        """A refusal raises HTTPError, and `json.load(error)["error"]` has its kind, outcome and message."""
        data = None if body is None else json.dumps(body).encode()
        with urlopen(Request(self.url + path, data, self.headers, method=method), timeout=60) as reply:
            return json.load(reply)

    def events(self, after: int = 0) -> Iterator[dict[str, Any]]:
        """Every event after this id, once and in order, also across restarts of the service."""
        while True:
            try:
                events = self.call("GET", f"/journal?after={after}&wait=30")["events"]
            except (OSError, HTTPException) as error:
                if isinstance(error, HTTPError) and error.code < 500:
                    raise
                time.sleep(1)
                continue
            for event in events:
                after = event["id"]
                yield event


if __name__ == "__main__":
    for event in Client(*sys.argv[1:]).events():
        print(json.dumps(event), flush=True)
