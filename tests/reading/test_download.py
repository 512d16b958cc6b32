"""Against a stand-in for HMD's site, on loopback."""

import getpass
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pytest

import mortlab as ml
from mortlab.reading import download

PASSWORD = "s3cret & more"
FORM = b'<!DOCTYPE html><form><input name="Password"><input value="abc" name="__RequestVerificationToken"></form>'


class Site(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def answer(self, body, status=200, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        if (
            form == {"Email": ["me@example.org"], "Password": [PASSWORD], "__RequestVerificationToken": ["abc"]}
            and "visit=1" in self.headers["Cookie"]
        ):
            self.answer(b"", 302, **{"Location": "/Home", "Set-Cookie": "user=1; Path=/"})
        else:
            self.answer(FORM)

    def do_GET(self):
        if not self.path.startswith("/File"):
            return self.answer(FORM if "Login" in self.path else b"<html>Welcome", **{"Set-Cookie": "visit=1; Path=/"})
        self.server.requests += 1
        fault = self.server.faults.pop(0) if self.server.faults else None
        content = self.server.files.get(self.path.removeprefix("/File/GetDocument/hmd.v6/"))
        if fault == "login" or "user=1" not in self.headers["Cookie"]:
            return self.answer(FORM)
        if fault == "cut":
            return self.answer(content[:5000], **{"Content-Length": len(content)})
        if fault == "slow":
            return time.sleep(1)
        if fault == "away":
            return self.answer(b"", 302, Location=f"http://localhost:{self.server.server_port}/Home")
        return self.answer(b"", fault or 404) if fault or not content else self.answer(content)


@pytest.fixture
def site(tmp_path, write_hmd, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Site)
    names = {"Deaths_1x1": "deaths", "Exposures_1x1": "exposure"}
    server.files = {
        f"DNK/STATS/{item}.txt": write_hmd(tmp_path / "site" / item, measure).read_bytes()
        for item, measure in names.items()
    }
    server.faults, server.requests, server.folder = [], 0, tmp_path / "hmd"
    address = f"http://127.0.0.1:{server.server_port}"
    server.download = lambda code="DNK": ml.download_hmd(
        code, server.folder, items=list(names), site=address, timeout=0.5, retries=2
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("HMD_USER", "me@example.org")
    monkeypatch.setenv("HMD_PASSWORD", PASSWORD)
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0.01)
    yield server
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("faults", [[], [503, "cut"], ["slow"]], ids=str)
def test_files_arrive_where_load_looks(site, faults, capsys):
    site.faults = list(faults)
    assert site.download() == sorted(site.folder.iterdir()) and site.requests == 2 + len(faults)
    assert ml.load("DNK", site.folder).years == [2000, 2001, 2002]
    assert "s3cret" not in "".join([*capsys.readouterr(), *(path.read_text() for path in site.folder.iterdir())])


@pytest.mark.parametrize(
    ("faults", "message"),
    [(["login"], "web page"), (["cut"] * 9, "3 tries"), (["away"], "another site"), ([403], "refused")],
)
def test_a_failure_leaves_the_old_files(site, faults, message):
    before = {path: path.read_bytes() for path in site.download()}
    site.faults = faults
    with pytest.raises(ml.DataError, match=message):
        site.download()
    assert {path: path.read_bytes() for path in site.folder.iterdir()} == before


def test_a_wrong_password_is_reported_but_not_shown(site, monkeypatch):
    monkeypatch.setenv("HMD_PASSWORD", "wrong-one")
    with pytest.raises(ml.DataError, match="did not accept") as caught:
        site.download()
    assert "wrong-one" not in str(caught.value) and site.requests == 0


def test_the_password_comes_from_a_hidden_prompt(site, monkeypatch):
    monkeypatch.delenv("HMD_PASSWORD")
    monkeypatch.setitem(sys.modules, "ipykernel", sys.modules.get("ipykernel", sys))
    monkeypatch.setattr(getpass, "getpass", lambda prompt: PASSWORD)
    assert len(site.download()) == 2


def test_bad_codes_and_schemes_are_refused(site):
    with pytest.raises(ml.DataError, match="not an HMD code"):
        site.download("../DNK")
    with pytest.raises(ml.DataError, match="status 404"):
        site.download("XYZ")
    with pytest.raises(ml.DataError, match="https"):
        ml.download_hmd("DNK", site.folder, site=f"ftp://127.0.0.1:{site.server_port}")
