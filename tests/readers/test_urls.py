"""Files from a web server that the test starts on this machine."""

import http.server
import re
import threading
from contextlib import suppress
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pytest
import uproot
from readers.fields import KEV, field

import ddhalo


class Handler(http.server.BaseHTTPRequestHandler):
    """The first part of a path says how its file is sent."""

    def do_HEAD(self):
        _, manner, name = self.path.partition("?")[0].split("/")
        if not Path(name).exists():
            self.send_error(404)
            return b""
        body = Path(name).read_bytes()
        asked = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if manner == "ranges" and asked:
            self.send_response(206)
            self.send_header(
                "Content-Range", f"bytes {asked[1]}-{asked[2]}/{len(body)}"
            )
            body = body[int(asked[1]) : int(asked[2]) + 1]
        else:
            self.send_response(200)
        if manner != "streamed":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body[:-3] if manner == "broken" else body

    def do_GET(self):
        with suppress(ConnectionError):  # the client may have seen enough
            self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def events(here):
    Path("a.csv").write_text("E\n2\n6.5\n18\n")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield lambda path, **more: field(
            "events",
            {"file": f"http://127.0.0.1:{server.server_port}/{path}", **more},
            allow_urls=True,
        )
        server.shutdown()


@pytest.mark.parametrize("manner", ["ranges", "sized", "streamed"])
def test_any_server(events, manner):
    filler = np.zeros(1_500_000)  # larger than what is fetched at once
    with h5py.File("a.h5", "w") as file:
        file["filler"], file["E"] = filler, KEV
    with uproot.recreate("a.root", compression=None) as file:
        file.mktree("filler", {"x": filler})
        file.mktree("t", {"E": np.array(KEV)})
    assert events(f"{manner}/a.csv?version=2") == KEV
    assert events(f"{manner}/a.h5", object="E") == KEV
    assert events(f"{manner}/a.root", object="t", column="E") == KEV


@pytest.mark.parametrize("path", ["broken/a.csv", "sized/gone.csv"])
def test_a_failed_download(events, path):
    with pytest.raises(ddhalo.InputError, match=f"{path}: cannot be opened"):
        events(path)


def test_the_missing_extra_is_named(events, monkeypatch):
    def missing(*_):
        raise ImportError

    monkeypatch.setattr(fsspec, "open", missing)
    with pytest.raises(ddhalo.InputError, match=r"ddhalo\[http\]"):
        events("sized/a.csv")
