"""Checks the downloading of datasets, against a server that the tests start on the loopback interface."""

import hashlib
import http.server
import io
import json
import re
import socket
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import cv2
import numpy as np
import pooch.core
import pytest
import yaml
from helpers import ROOT, copy_workflow, mefb_files, still_brackets, texture

from lnrreg import InputError
from lnrreg.evaluation import downloads


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


ARCHIVE = zipped({"Test/a.txt": b"light" * 1000})


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", len(self.server.content))
        self.end_headers()
        self.wfile.write(self.server.content[:100] if fault == "cut" else self.server.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch.core, "time", type("NoWait", (), {"sleep": lambda _: None}))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.faults, server.requests = ARCHIVE, [], 0
        server.url = f"http://127.0.0.1:{server.server_port}/set.zip"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def download(url, **entry):
    downloads.download({"archives": [{"url": url, **entry}]}, Path("archives"), Path("set"))


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def test_a_download_is_retried_and_later_runs_must_match_its_recorded_checksum(server):
    server.faults = [503, "cut"]
    for _ in range(2):
        download(server.url)
    assert server.requests == 3
    assert files() == ["archives/set.zip", "archives/set.zip.sha256", "set/Test/a.txt"]
    assert Path("archives/set.zip.sha256").read_text().startswith(hashlib.sha256(ARCHIVE).hexdigest())
    Path("archives/set.zip").write_bytes(zipped({"b": b""}))
    with pytest.raises(InputError, match=r"not the one in archives.set\.zip\.sha256"):
        download(server.url)


@pytest.mark.parametrize(("fault", "cause"), [("cut", "download failed"), (404, "404"), (None, "SHA-256 is not")])
def test_a_truncated_or_wrong_archive_is_never_kept(server, fault, cause):
    server.faults = [fault] * 9
    with pytest.raises(InputError, match=cause):
        download(server.url, **({} if fault else {"sha256": "0" * 64}))
    assert (files(), server.requests) == ([], downloads.RETRIES + 1)


@pytest.mark.parametrize("name", ["../out.txt", "a/../../out.txt", "/out.txt", "C:/out.txt", "..\\out.txt"])
def test_an_archive_that_would_write_outside_its_folder_is_refused(server, name):
    server.content = zipped({"fine.txt": b"", name: b""})
    with pytest.raises(InputError, match="outside its folder"):
        download(server.url)
    assert files() == ["archives/set.zip"]


def test_without_a_network_it_says_how_to_supply_the_file(server):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{not_listening.getsockname()[1]}/set.zip"
        with pytest.raises(InputError, match=r"no network.*save it as archives.set\.zip"):
            download(url)
        Path("archives/set.zip").write_bytes(ARCHIVE)
        download(url, sha256=hashlib.sha256(ARCHIVE).hexdigest().upper())
    assert Path("set/Test/a.txt").exists()


def test_the_target_goes_from_an_address_to_kalantaris_table_and_the_leaderboard(server, tmp_path):
    light = ((texture((120, 160)) / 255) ** 4).astype("f4")
    scene = {"exposure.txt": b"0\n2\n4\n", "HDRImg.hdr": cv2.imencode(".hdr", light)[1].tobytes()}
    for stops in (0, 2, 4):
        frame = np.rint(65535 * np.minimum(light * 2**stops, 1) ** (1 / 2.2)).astype("u2")
        scene[f"{stops}.tif"] = cv2.imencode(".tif", frame)[1].tobytes()
    files = {f"Test/PAPER/one/{name}": content for name, content in scene.items()}
    server.content = zipped(files | {f"MEFB-9e18/{name}": content for name, content in mefb_files().items()})
    default = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    own = {group: dict.fromkeys(default[group]) for group in ("downloads", "methods", "sweeps")}
    own["downloads"]["Kalantari test set"] = own["downloads"]["MEFB"] = {"archives": [{"url": server.url}]}
    own["methods"]["balanced"], own["ablation_datasets"] = {}, []
    copy_workflow(tmp_path)
    Path("own.json").write_text(json.dumps(own))
    command = [sys.executable, "-m", "snakemake", "published", "--configfile", "own.json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Cite: Kalantari and Ramamoorthi" in done.stdout
    rows = [line.split(" | ") for line in Path("results/downloaded/kalantari.md").read_text().splitlines()[2:5]]
    assert [row[0] for row in rows[:2]] == ["| balanced", "| Sen et al. 2012, quoted"]
    assert float(rows[0][1]) > 45
    leaderboard = Path("results/downloaded/leaderboard.md").read_text()
    assert leaderboard.splitlines()[2].startswith("| lnrreg")
    assert re.search(r"\| GFF, quoted \| \d \| 0.6250 \| 0.500 \|", leaderboard)
    assert "| reference alone | " in leaderboard
    assert "Real exposures, real motion: MEFB." in leaderboard


def test_training_downloads_its_brackets_and_stress_then_uses_them(server, tmp_path):
    root = still_brackets(tmp_path / "source")[0].parent
    server.content = zipped(
        {f"set-47ac/in/{path.relative_to(root)}": path.read_bytes() for path in root.rglob("*.png")}
    )
    tripod = {"within": ["*/in"], "archives": [{"url": server.url}]}
    own = {"still_brackets": {"downloads": {"MEFB": None, "tripod": tripod}}}
    own["training"] = {"pairs": 2, "scenes": ["Flamingo"], "validation": ["yard"]}
    copy_workflow(tmp_path)
    Path("own.json").write_text(json.dumps(own))
    for target in ("results/training/examples/0.npz", "results/stress/seeds/1"):
        command = [sys.executable, "-m", "snakemake", target, "--configfile", "own.json"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert np.load("results/training/examples/0.npz")["features"].shape == (8, 48, 64, 16)
    assert Path("results/stress/seeds/1/real/about.txt").read_text().startswith(("Flamingo", "yard"))
    assert server.requests == 1
