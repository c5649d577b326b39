"""Downloads, from a server on loopback. The real addresses are out of every test's reach."""

import hashlib
import http.server
import io
import multiprocessing
import os
import re
import shutil
import socket
import ssl
import subprocess
import threading
import time
import zipfile
from dataclasses import replace
from email.utils import formatdate
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock, Timeout

from tests.loaders import load_cases, load_forecast
from vi2d.data import DataConfig, catalogue, download
from vi2d.data.named import fetch, uea
from vi2d.data.named.catalogue import SETS
from vi2d.data.named.sets import Remote
from vi2d.errors import UserError

TABLE = b"date,OT\n" + b"".join(b"2020-01-%02d,%d\n" % (day, day) for day in range(1, 21))
SHA256 = "sha256:" + hashlib.sha256(TABLE).hexdigest()
CASES = "@classLabel true x\n@data\n1,2:x\n"


class Handler(http.server.BaseHTTPRequestHandler):
    """Gives each path's answers in turn, and the last one ever after: bytes, a status, or "cut"."""

    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.answers.get(self.path, [404])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        body = answer if isinstance(answer, bytes) else TABLE[:30]
        self.send_response(answer if isinstance(answer, int) else 200)
        self.send_header("Content-Length", str(len(TABLE if answer == "cut" else body)))
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    server.answers, server.asked, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
    server.retry_after = None
    for name, named in SETS.items():
        remotes = tuple(replace(r, urls=(f"{server.url}/{r.path}",), checksum=None) for r in named.remotes)
        monkeypatch.setitem(SETS, name, replace(named, remotes=remotes))
    monkeypatch.setattr(uea, "UEA_URLS", (f"{server.url}/", f"{server.url}/mirror/"))
    monkeypatch.setattr(fetch, "PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("VI2D_OFFLINE")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def point_weather_at(url, checksum=None):
    SETS["weather"] = replace(SETS["weather"], remotes=(Remote("weather.csv", (url,), checksum),))


def on_disk():
    return [entry.name for entry in catalogue() if entry.on_disk]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in members:
            archive.writestr(name, CASES)
    return content.getvalue()


def test_a_missing_set_is_fetched_into_the_cache_once_and_silently(server, cache, tmp_path, capsys):
    server.answers["/weather.csv"] = [TABLE]
    point_weather_at(server.url + "/weather.csv", SHA256)
    for _ in range(2):
        split = load_forecast(DataConfig("weather", root=str(tmp_path))).entities["weather"]()
    assert split.table.values[:, 0].tolist() == list(range(1, 21))
    assert (cache / "forecast/weather.csv").read_bytes() == TABLE
    assert (server.asked, tuple(capsys.readouterr())) == (["/weather.csv"], ("", ""))


def test_the_bar_goes_to_stderr_when_asked_for(server, tmp_path, capsys):
    server.answers["/weather.csv"] = [TABLE]
    assert download("Weather", str(tmp_path / "new"), progress=True) == tmp_path / "new/forecast"
    out, err = capsys.readouterr()
    assert (out, "Downloading weather" in err) == ("", True)


@pytest.mark.parametrize(
    ("answer", "checksum", "message", "tries"),
    [
        (TABLE + b"1", SHA256, "wrong checksum", 3),
        ("cut", None, "broke off", 3),
        (404, None, "HTTP 404", 1),
        (503, None, "HTTP 503", 3),
        (408, None, "HTTP 408", 3),
        (b'{"error": "Please log in"}', None, "something other than the data", 1),
        *[
            (f"{start}<html>Please log in</html>".encode(encoding), None, "something other than the data", 1)
            for start in ("", "\ufeff", " \r\n" * 100)
            for encoding in ("utf-8", "utf-16-le", "utf-16-be")
        ],
    ],
)
def test_a_broken_download_never_looks_like_a_set(server, cache, answer, checksum, message, tries):
    server.answers["/weather.csv"] = [answer]
    point_weather_at(server.url + "/weather.csv", checksum)
    with pytest.raises(UserError, match=message) as error:
        download("weather")
    assert str(cache / "forecast") in str(error.value)
    assert (len(server.asked), on_disk(), list(cache.rglob("*.csv"))) == (tries, [], [])


def test_a_passing_fault_is_retried(server):
    server.answers["/weather.csv"] = ["cut", 503, TABLE]
    assert (download("weather") / "weather.csv").read_bytes() == TABLE


def test_a_table_may_begin_with_a_byte_order_mark(server):
    server.answers["/weather.csv"] = [marked := b"\xef\xbb\xbf" + TABLE]
    assert (download("weather") / "weather.csv").read_bytes() == marked


@pytest.mark.parametrize(("status", "asked", "pause"), [(429, "3", 3), (503, "date", 30), (429, "soon", 0)])
def test_a_short_pause_that_the_server_asks_for_is_kept(server, monkeypatch, status, asked, pause):
    monkeypatch.setattr(fetch, "time", SimpleNamespace(sleep=(pauses := []).append))
    monkeypatch.setattr(time, "time", lambda: 1.8e9)
    server.answers["/weather.csv"] = [status, TABLE]
    server.retry_after = formatdate(1.8e9 + 30, usegmt=True) if asked == "date" else asked
    assert (download("weather") / "weather.csv").read_bytes() == TABLE
    assert pauses == [0, pause]


def test_a_long_pause_is_named_and_not_waited_for(server):
    server.answers["/weather.csv"], server.retry_after = [429, TABLE], "3600"
    with pytest.raises(UserError, match="HTTP 429 and asks to wait 3,600 s"):
        download("weather")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_untrusted_certificate_is_named_with_a_remedy_that_works(server, tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "cert", tmp_path / "key")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.answers["/weather.csv"] = [TABLE]
    point_weather_at(server.url.replace("http", "https") + "/weather.csv")
    with pytest.raises(UserError, match=r"certificate of https.* is not trusted.*REQUESTS_CA_BUNDLE"):
        download("weather")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "misspelled"))
    with pytest.raises(UserError, match="misspelled"):
        download("weather")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "cert"))
    assert (download("weather") / "weather.csv").read_bytes() == TABLE


def test_another_machines_stale_lock_is_named_in_the_end(server, cache, stale_lock, monkeypatch):
    monkeypatch.setattr(fetch, "STALLED_SECONDS", 0)
    server.answers["/weather.csv"], lock = [TABLE], stale_lock(cache / ".forecast.lock")
    with pytest.raises(UserError, match=re.escape(f"delete {lock}.")):
        download("weather")
    lock.unlink()
    assert (download("weather") / "weather.csv").read_bytes() == TABLE


def test_a_download_that_moves_on_is_waited_for(server, cache, monkeypatch):
    acquire, waits = FileLock.acquire, [1, 2, 3]

    def held_by_another(lock, timeout):
        if not waits:
            return acquire(lock)
        (part := cache / ".forecast.traffic.partial/download.part").parent.mkdir(exist_ok=True)
        part.touch()
        os.utime(part, (0, waits.pop(0)))
        raise Timeout(lock.lock_file)

    monkeypatch.setattr(FileLock, "acquire", held_by_another)
    server.answers["/weather.csv"] = [TABLE]
    assert ((download("weather") / "weather.csv").read_bytes(), waits) == (TABLE, [])


def test_gits_hash_serves_as_a_checksum(server):
    server.answers["/weather.csv"] = [b"hello!\n", b"hello\n"]
    point_weather_at(server.url + "/weather.csv", "git:ce013625030ba8dba906f756967f9e9ca394464a")
    assert (download("weather") / "weather.csv").read_bytes() == b"hello\n"


def test_a_set_of_many_files_appears_only_when_whole_and_goes_on_where_it_stopped(server):
    paths = [f"/{remote.path}" for remote in SETS["m4"].remotes]
    server.answers = {path: [TABLE] for path in paths} | {paths[-1]: [404, TABLE]}
    with pytest.raises(UserError, match="HTTP 404"):
        download("m4")
    assert on_disk() == []
    download("m4")
    assert "m4_hourly" in on_disk()
    assert server.asked == [*paths, paths[-1]]


def test_files_already_there_are_kept(server, write, tmp_path):
    write("mine", "m4/Yearly-train.csv")
    server.answers["/Yearly-test.csv"] = [TABLE]
    folder = download("m4_yearly", str(tmp_path))
    assert [path.read_bytes() for path in sorted(folder.iterdir())] == [TABLE, b"mine"]


def test_an_archive_comes_from_the_mirror_and_writes_only_its_two_files(server, cache, tmp_path):
    server.answers["/mirror/Libras.zip"] = [
        zipped(["../../Libras_TRAIN.ts", "a/Libras_TEST.ts", "../stray.ts"])
    ]
    assert load_cases(DataConfig("uea", name="libras")).entities["Libras"]().test.labels == ["x"]
    assert sorted(tmp_path.rglob("*.ts")) == [
        cache / f"uea/Libras/Libras_{part}.ts" for part in ("TEST", "TRAIN")
    ]


def test_a_set_that_no_address_has_can_be_put_in_place_by_following_the_error(server, cache):
    server.answers["/Epilepsy.zip"] = [503]
    with pytest.raises(UserError) as error:
        load_cases(DataConfig("uea", name="Epilepsy"))
    assert f"{server.url}/Epilepsy.zip answered HTTP 503" in str(error.value)
    assert f"{server.url}/mirror/Epilepsy.zip answered HTTP 404" in str(error.value)
    source, files, folder = re.search(
        r"download (\S+) and unpack (.*) into (.*), or set", str(error.value)
    ).groups()
    assert source == f"{server.url}/Epilepsy.zip"
    Path(folder).mkdir(parents=True)
    for name in re.findall(r"\w+\.ts", files):
        Path(folder, name).write_text(CASES)
    assert load_cases(DataConfig("uea", name="Epilepsy")).entities["Epilepsy"]().test.labels == ["x"]


def test_an_archive_without_its_files_is_refused(server):
    server.answers["/Libras.zip"] = [zipped(["Libras_TRAIN.ts"])]
    with pytest.raises(UserError, match=r"does not hold 'Libras_TEST.ts'"):
        download("uea", uea_name="Libras")
    assert on_disk() == []


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes_that_ask_at_once_share_one_download(server):
    server.answers["/weather.csv"] = [TABLE]
    processes = [
        multiprocessing.get_context("fork").Process(target=download, args=("weather",)) for _ in range(3)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join(30)
    assert [process.exitcode for process in processes] == [0, 0, 0]
    assert (server.asked, on_disk()) == (["/weather.csv"], ["weather"])


def test_without_a_connection_the_error_says_where_to_put_the_files(server, cache):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        point_weather_at(f"http://127.0.0.1:{silent.getsockname()[1]}/weather.csv")
        with pytest.raises(UserError, match="no connection") as error:
            download("weather")
    assert f"into {cache / 'forecast'}" in str(error.value)


def test_nothing_is_asked_offline_or_for_swat(server, monkeypatch):
    with pytest.raises(UserError, match="on request"):
        download("swat")
    monkeypatch.setenv("VI2D_OFFLINE", "1")
    with pytest.raises(UserError, match="VI2D_OFFLINE"):
        download("smd")
    assert server.asked == []
