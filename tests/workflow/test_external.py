"""`rdlib external`, against a server on this machine."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
from click.testing import CliRunner
from packages import HEADER, rdlib, write_notebook

from rdlib._cli import main

CONTENT = b"0.25"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = {"/good": CONTENT, "/corrupt": b"0.26", "/cut": CONTENT[:2]}.get(self.path)
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    cell = (
        "import pathlib, rdlib as rd\n"
        "value = float(pathlib.Path(external_folder, 'exact.txt').read_text())\n"
        "rd.Exhibits('demo').record('P', 'T', {'e': value})"
    )
    write_notebook(tmp_path, "01_demo", cell, parameters="external_folder = ''")
    (tmp_path / "data/published/demo.csv").write_text(HEADER + "P,T,e,0.25,,,external,Not shipped.")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def pointing_at(path):
            url = f"http://127.0.0.1:{server.server_port}/{path}"
            listing = f"file,sha256,url\nexact.txt,{hashlib.sha256(CONTENT).hexdigest()},{url}\n"
            (tmp_path / "data/external.csv").write_text(listing)
            return tmp_path

        yield pointing_at
        server.shutdown()


@pytest.mark.slow
def test_a_download_is_checked_and_kept(package):
    for path in ("good", "missing"):  # the second run must not need the server
        root = package(path)
        assert rdlib(root, "external").returncode == 0
    assert pd.read_csv(root / "build/external/tables/replication.csv")["status"].tolist() == [
        "match"
    ]
    assert not (root / "tables").exists()


@pytest.mark.parametrize(
    ("path", "message"),
    [("corrupt", "fails its checksum"), ("cut", "fails its checksum"), ("missing", "404")],
)
def test_a_bad_download_leaves_nothing(package, path, message):
    root = package(path)
    result = CliRunner().invoke(main, ["external"])
    assert (result.exit_code, message in result.stderr, "FROM=" in result.stderr) == (1, True, True)
    assert not list((root / "external").iterdir())


def test_a_folder_is_checked_too(package):
    root = package("good")
    assert "has no exact.txt" in CliRunner().invoke(main, ["external", "--from", "."]).stderr
    (root / "exact.txt").write_text("0.26")
    assert "fails its checksum" in CliRunner().invoke(main, ["external", "--from", "."]).stderr
