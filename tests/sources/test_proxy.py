"""Downloads through an HTTPS proxy on loopback."""

import select
import socket
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from pipeline.errors import InputError
from pipeline.sources.download.http import Unreachable, look_up
from tests.sources.portal import Portal, closed_port_url

CONTENT = bytes(range(256)) * 40
HANG_UP = 0


class Tunnel(BaseHTTPRequestHandler):
    """Gives each of `server.answers` once, and then leads to the test's own portal."""

    def log_message(self, *_):
        pass

    def do_CONNECT(self):
        if (status := self.server.answers.pop(0) if self.server.answers else 200) == HANG_UP:
            return
        self.send_response(status)
        self.end_headers()
        if status == 200:
            with socket.create_connection(self.server.portal) as portal:
                other = {portal: self.connection, self.connection: portal}
                while ready := select.select(list(other), [], [], 30)[0]:
                    if not (data := ready[0].recv(1 << 16)):
                        break
                    other[ready[0]].sendall(data)


@pytest.fixture
def proxy(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = (
        "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=a"
    )
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with (
        Portal(files={"file": CONTENT}, tls=context) as portal,
        ThreadingHTTPServer(("127.0.0.1", 0), Tunnel) as server,
    ):
        server.answers, server.url = [], f"{portal.url}/file"
        server.portal = "127.0.0.1", int(portal.url.rpartition(":")[2])
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for name in "NO_PROXY", "no_proxy":
            monkeypatch.delenv(name)
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        yield server
        server.shutdown()


@pytest.mark.parametrize("answer", [503, 502, 429, HANG_UP])
def test_a_proxy_that_fails_the_first_request_is_asked_again(proxy, answer):
    proxy.answers = [answer]
    assert b"".join(look_up(proxy.url).chunks()) == CONTENT and not proxy.answers


@pytest.mark.parametrize(
    ("answers", "message"),
    [([503] * 4, "after 4 tries: the proxy answered 503"), ([407], "407 Proxy Auth.*HTTPS_PROXY")],
)
def test_a_proxy_that_refuses_is_not_taken_for_no_network(proxy, answers, message):
    proxy.answers = list(answers)
    with pytest.raises(InputError, match=message) as raised:
        look_up(proxy.url)
    assert not isinstance(raised.value, Unreachable) and not proxy.answers


def test_a_proxy_that_is_not_there_is_named(proxy, monkeypatch):
    monkeypatch.setenv("https_proxy", closed_port_url())
    with pytest.raises(Unreachable, match=r"the proxy failed \(Connection refused\)"):
        look_up(proxy.url)
