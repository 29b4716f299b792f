"""Chromium with its network off, driven through a pipe by the DevTools protocol."""

import base64
import json
import os
import select
import shutil
import subprocess
from pathlib import Path
from typing import Any

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-lcd-text",
    "--no-first-run",
    "--disable-sync",
    "--hide-scrollbars",
]
_FLAGS += ["--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"]
_FLAGS += ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
_KEYS = {"Tab": 9, "Enter": 13, "ArrowDown": 40}
_PATIENCE = 180  # seconds


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


class Chromium:
    """One tab. `events` holds all that the browser has reported since the page was opened."""

    def __init__(self, program: str, profile: Path) -> None:
        # It reads its commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 0</dev/null 1>/dev/null', "sh", program, *_FLAGS]
        command += [f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        self._process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0
        )
        self._unread, self._n_sent = b"", 0
        self._session: dict[str, str] = {}
        self.events: list[dict[str, Any]] = []
        tab = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.send(f"{domain}.enable")
        self.send(
            "Network.emulateNetworkConditions",
            offline=True,
            latency=0,
            downloadThroughput=0,
            uploadThroughput=0,
        )

    def _receive(self) -> dict[str, Any]:
        while b"\0" not in self._unread:
            if not select.select([self._process.stdout], [], [], _PATIENCE)[0]:
                raise TimeoutError("Chromium does not answer.")
            if not (more := self._process.stdout.read(2**20)):
                raise EOFError("Chromium has stopped.")
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        self.events += [message] * ("method" in message)
        return message

    def send(self, method: str, **parameters: Any) -> dict[str, Any]:
        self._n_sent += 1
        command = {"id": self._n_sent, "method": method, "params": parameters} | self._session
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._n_sent:
            pass
        if "error" in answer:
            raise RuntimeError(f"{method}: {answer['error']}")
        return answer["result"]

    def open(self, page: Path, width: int = 1200, height: int = 800) -> None:
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        self.events.clear()
        self.send("Page.navigate", url=page.resolve().as_uri())
        while not any(event["method"] == "Page.loadEventFired" for event in self.events):
            self._receive()

    def run(self, function: str, *arguments: Any) -> Any:
        """Call a JavaScript function in the page, and return what it does."""
        call = f"({function})(...{json.dumps(arguments)})"
        answer = self.send("Runtime.evaluate", expression=call, returnByValue=True, awaitPromise=True)
        if "exceptionDetails" in answer:
            raise RuntimeError(answer["result"].get("description", answer))
        return answer["result"].get("value")

    def press(self, *keys: str) -> None:
        """Each is the name of a key, or else text to type."""
        for key in keys:
            if key not in _KEYS:
                self.send("Input.insertText", text=key)
                continue
            named = {"key": key, "windowsVirtualKeyCode": _KEYS[key]}
            self.send("Input.dispatchKeyEvent", type="keyDown", text="\r" * (key == "Enter"), **named)
            self.send("Input.dispatchKeyEvent", type="keyUp", **named)

    def picture(self) -> bytes:
        """The whole page, as a PNG."""
        whole = self.send("Page.getLayoutMetrics")["cssContentSize"] | {"scale": 1}
        return base64.b64decode(
            self.send("Page.captureScreenshot", clip=whole, captureBeyondViewport=True)["data"]
        )

    def printed(self) -> bytes:
        """The page as a PDF, on A4."""
        return base64.b64decode(self.send("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)["data"])

    def close(self) -> None:
        with self._process:
            self._process.stdin.close()  # at which Chromium ends
            try:
                self._process.wait(10)
            except subprocess.TimeoutExpired:
                self._process.kill()
