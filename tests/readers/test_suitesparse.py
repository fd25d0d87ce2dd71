import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from readers.samples import B, T, mat
from scipy import sparse

from fpstab.errors import InputError
from fpstab.problems.readers import read_problem
from fpstab.problems.suitesparse import fetch

MATRIX = mat({"Problem": {"A": sparse.csc_array(T), "b": B}}, do_compression=True)
# The layout that the collection's clients, ssget and ssgetpy, request.
PATH = "/mat/HB/t.mat"


class Collection(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, body, length = self.server.reply if self.path == PATH else (404, b"", 0)
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Collection) as server:
        server.requests, server.reply = [], (200, MATRIX, len(MATRIX))
        monkeypatch.setenv("FPSTAB_SUITESPARSE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("FPSTAB_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_matrix_is_downloaded_once_and_quietly(server, tmp_path, capfd):
    path = fetch("HB/t")
    assert files(tmp_path) == [path] == [fetch("HB/t")]
    assert server.requests == [PATH]
    assert np.array_equal(read_problem(path).A.toarray(), T)
    assert capfd.readouterr().out == ""


def test_a_missing_name(tmp_path):
    with pytest.raises(InputError, match="has no matrix HB/absent"):
        fetch("HB/absent")
    assert files(tmp_path) == []


@pytest.mark.parametrize(
    "reply",
    [
        (200, MATRIX[:-20], len(MATRIX)),
        (200, MATRIX[:-20], None),
        (200, MATRIX[:128], None),
        (200, b"<html>Sign in to this network</html>", None),
        (503, b"", 0),
    ],
    ids=["cut", "cut with no length", "header only", "web page", "unavailable"],
)
def test_a_failed_transfer_leaves_nothing_and_can_be_repeated(server, tmp_path, reply):
    whole, server.reply = server.reply, reply
    with pytest.raises(InputError, match="cannot download HB/t"):
        fetch("HB/t")
    assert files(tmp_path) == []
    server.reply = whole
    assert fetch("HB/t").read_bytes() == MATRIX


def test_offline_the_message_says_which_file_to_put_where(monkeypatch, tmp_path):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        base = f"http://127.0.0.1:{unanswered.getsockname()[1]}"
        monkeypatch.setenv("FPSTAB_SUITESPARSE_URL", base)
        with pytest.raises(InputError) as refusal:
            fetch("HB/t")
        target = tmp_path / "suitesparse/HB/t.mat"
        assert f"Get {base}{PATH} some other way, and save it as {target}" in str(refusal.value)
        target.write_bytes(MATRIX)
        assert fetch("HB/t") == target


@pytest.mark.parametrize("name", ["t", "HB/", "../t", "HB/../t", "/HB/t", "HB/t?x", "HB\\t", None])
def test_a_malformed_name_is_never_requested(server, name):
    with pytest.raises(InputError, match="GROUP/NAME"):
        fetch(name)
    assert server.requests == []


def test_a_cache_that_cannot_be_written(write, monkeypatch):
    monkeypatch.setenv("FPSTAB_CACHE", str(write("a file, not a folder")))
    with pytest.raises(InputError, match="set FPSTAB_CACHE"):
        fetch("HB/t")
