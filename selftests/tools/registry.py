#!/usr/bin/env python3
"""A registry for tests, with Bearer tokens, redirects to a second port, and faults.

Usage: registry.py LAYOUT. It serves an OCI layout as any repository, with tls.pem and tls.key, and
notes each request in registry.log. Files in the working folder switch its faults on:

  down       every answer is 503
  damage     the middle byte of each body from the second port is wrong
  pause      such a body stops at the offset in this file, until the file has gone
  cut        the next such body ends there instead
  no-range   Range is ignored
  no-tls     the redirect is to http
  challenge  the second port asks for a token from a service of its own
"""
import base64
import http.server
import json
import os
import ssl
import sys
import threading
import time

LAYOUT = sys.argv[1]
BASIC = "Basic " + base64.b64encode(b"ann:sesame").decode()
STORAGE_PORT = 8443


def read(path):
    try:
        with open(path, "rb") as file:
            return file.read()
    except FileNotFoundError:
        return None


def note(**fields):
    with open("registry.log", "a", encoding="utf-8") as log:
        log.write(json.dumps(fields) + "\n")


def blob(digest):
    return read(f"{LAYOUT}/blobs/sha256/{digest.removeprefix('sha256:')}")


def resolve(reference):
    for entry in json.loads(read(f"{LAYOUT}/index.json"))["manifests"]:
        if entry["annotations"]["org.opencontainers.image.ref.name"] == reference:
            return entry["digest"]
    return reference


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def start(self, status, length=0, headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": length, **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()

    def answer(self, body, headers=None):
        self.start(200, len(body), headers)
        if self.command == "GET":
            self.wfile.write(body)

    def demand_token(self, port):
        realm = f"https://registry.example:{port}/token"
        self.start(401, 0, {"WWW-Authenticate": f'Bearer realm="{realm}",service="a, b"'})

    def serve_registry(self):
        token = (read("token") or b"first").decode().strip()
        kind, reference = self.path.split("/")[-2:]
        if self.path.startswith("/token?"):
            if self.headers["Authorization"] != BASIC:
                return self.start(401)
            return self.answer(json.dumps({"token": token}).encode())
        if self.headers["Authorization"] != f"Bearer {token}":
            return self.demand_token(443)
        digest = resolve(reference)
        body = blob(digest)
        if body is None:
            return self.start(404)
        if kind == "manifests":
            media_type = "application/vnd.oci.image.manifest.v1+json"
            return self.answer(body, {"Content-Type": media_type, "Docker-Content-Digest": digest})
        scheme = "http" if os.path.exists("no-tls") else "https"
        return self.start(307, 0, {"Location": f"{scheme}://registry.example:{STORAGE_PORT}/{digest}"})

    def send_part(self, part):
        self.wfile.write(part)
        note(sent=len(part))

    def serve_storage(self):
        if os.path.exists("challenge"):
            return self.demand_token(STORAGE_PORT)
        body, first = bytearray(blob(self.path[1:])), 0
        if self.headers["Range"] and not os.path.exists("no-range"):
            first = int(self.headers["Range"].removeprefix("bytes=").rstrip("-"))
            self.start(206, len(body) - first, {"Content-Range": f"bytes {first}-{len(body) - 1}/{len(body)}"})
        else:
            self.start(200, len(body))
        if self.command == "HEAD":
            return None
        if os.path.exists("damage"):
            body[len(body) // 2] ^= 1
        stop = max(first, int(read("cut") or read("pause") or len(body)))
        self.send_part(body[first:stop])
        if os.path.exists("cut"):
            os.remove("cut")
            self.close_connection = True
            return None
        while stop < len(body) and os.path.exists("pause"):
            time.sleep(0.02)
        return self.send_part(body[stop:])

    def do_GET(self):
        port = self.server.server_port
        note(port=port, method=self.command, path=self.path, range=self.headers["Range"],
             authorization=self.headers["Authorization"])
        if os.path.exists("down"):
            self.start(503)
        elif port == STORAGE_PORT:
            self.serve_storage()
        else:
            self.serve_registry()

    do_HEAD = do_GET


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64

    def server_bind(self):
        # The base class would look its own name up.
        self.socket.bind(self.server_address)
        self.server_port = self.server_address[1]


def main():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("tls.pem", "tls.key")
    for port in STORAGE_PORT, 443:
        server = Server(("", port), Handler)
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever).start()
    note(ready=True)


main()
