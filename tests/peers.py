"""Real programs for the tests to talk to. Every server binds loopback."""

import json
import os
from pathlib import Path

import pytest
from paho.mqtt import client as paho

from bench.servers import find_program, until
from peakline_cli import main
from peakline_sim._interpreter import find_interpreter

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def absent(what):
    if os.environ.get("PEAKLINE_REQUIRE_PEERS"):
        pytest.fail(f"{what} is not installed")
    pytest.skip(f"{what} is not installed")


def program(name):
    return find_program(name) or absent(name)


def micropython():
    found = find_interpreter()
    return found if found.is_micropython else absent("MicroPython")


class Listener:
    """A plain MQTT client that keeps what it hears."""

    def __init__(self, broker, topic="#", client_id="", user=None):
        self.heard, ready = [], []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, not client_id)
        if user:
            self.client.username_pw_set(user, "secret")
        self.client.on_message = lambda _c, _u, m: self.heard.append((m.topic, bytes(m.payload)))
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: ready.append(True)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        until(lambda: ready, "the subscription")

    def on(self, ending):
        return [
            json.loads(payload) for topic, payload in list(self.heard) if topic.endswith(ending)
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class Command:
    def __init__(self, capsys):
        self._capsys = capsys
        self.stderr = ""

    def _run(self, words):
        self._capsys.readouterr()
        words = [w for word in words for w in (word.split() if type(word) is str else [str(word)])]
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        stdout, self.stderr = self._capsys.readouterr()
        return status, stdout

    def __call__(self, *words):
        """Plain strings are split into words. Wrap one in `Word` to keep it whole."""
        status, stdout = self._run(words)
        assert status == 0, self.stderr
        return stdout

    def json(self, *words):
        return json.loads(self(*words, "--json"))

    def refuses(self, *words):
        status, self.stdout = self._run(words)
        assert status and "Traceback" not in self.stderr
        return self.stderr


class Word(str):
    pass
