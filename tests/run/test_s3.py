"""Stores on S3: moto's server on loopback, with made-up credentials."""

import os
import sys
import threading
import time
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import fsspec
import psutil
import pytest

import rtdask as library
from tests.deploy.jobs import QUICK, QUICK_SPLIT, REPLICAS, SPLIT, Job, kill_everything
from tests.deploy.processes import RTDASK, listening, rtdask, running, status, until

pytestmark = pytest.mark.slow
KEY_ID, SECRET, TOKEN = "made-up-key-id", "made-up-secret", "made-up-token"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    log = tmp_path_factory.mktemp("moto") / "log"
    with (
        running(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0, log=log) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        (address,) = until(lambda: listening(psutil.Process(server.pid)), "moto's server")
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")):
                patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{address.port}",
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_SESSION_TOKEN": TOKEN,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        filesystem = fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True)
        filesystem.mkdir("bucket")
        yield filesystem


def assert_no_credentials(*texts):
    assert texts
    for text in texts:
        assert not any(word in str(text) for word in (KEY_ID, SECRET, TOKEN))


def test_s3_gives_the_same_bits_and_holds_no_credentials(s3, tmp_path):
    job = Job(tmp_path, QUICK_SPLIT, store="s3://bucket/split.zarr")
    done = rtdask("submit", job.file, "--workers", 2)
    job.assert_complete()
    assert_no_credentials(done.stdout, done.stderr, *s3.cat(s3.find(job.store)).values())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ensemble.yaml"]


def test_a_run_on_s3_refuses_a_second_driver_and_resumes_after_a_kill(s3, tmp_path):
    keys = {**REPLICAS, "replicas": 1, "times": {"stop": 2000, "every": 250}}
    job = Job(tmp_path, keys, store="s3://bucket/killed.zarr")
    with job.driver("--workers", 1) as driver:
        job.reach(0, driver)
        psutil.Process(driver.pid).suspend()  # So that it cannot finish first.
        refused = rtdask("submit", job.file, expect=2)
        assert "is writing this store" in refused.stderr
        assert library.attach(job.store).status().state == "running"
        kill_everything(driver)
    report = status(job.store)
    assert report["state"] == "incomplete"
    assert 0 < job.share_done() < 1
    with job.driver("--workers", 1, env=os.environ) as driver:
        job.finish(driver)
    assert_no_credentials(refused.stderr, report, job.log.read_text())


def test_overwrite_on_s3_removes_only_a_store(s3, tmp_path):
    rtdask("submit", Job(tmp_path, QUICK, store="s3://bucket/run.zarr").file, "--workers", 1)
    neighbours = {
        "bucket/run.zarr.txt": b"1",
        "bucket/run.zarr/notes.txt": b"2",
        "bucket/thesis/one.tex": b"3",
    }
    s3.pipe(neighbours)

    other = Job(tmp_path, {**QUICK, "seed": 0}, store="s3://bucket/run.zarr")
    assert "seed" in rtdask("submit", other.file, expect=2).stderr
    rtdask("submit", other.file, "--overwrite", "--workers", 1)
    other.assert_complete()
    refused = rtdask("submit", other.file, "--overwrite", "--output", "s3://bucket/thesis", expect=2)
    assert "not an rtdask store" in refused.stderr
    assert s3.cat(list(neighbours)) == neighbours


def test_a_missing_bucket_is_named(s3, tmp_path):
    job = Job(tmp_path, QUICK, store="s3://no-such-bucket/run.zarr")
    refused = rtdask("submit", job.file, "--workers", 1, expect=1)
    assert "s3://no-such-bucket/run.zarr" in refused.stderr and "does not exist" in refused.stderr
    assert_no_credentials(refused.stderr)


def test_missing_credentials_are_named(s3):
    env = {name: value for name, value in os.environ.items() if value not in (KEY_ID, SECRET, TOKEN)}
    assert "credentials" in rtdask("status", "s3://bucket/run.zarr", expect=1, env=env).stderr


def test_credentials_in_a_url_are_not_shown(s3, tmp_path):
    url = f"s3://{KEY_ID}:{SECRET}@bucket/run.zarr"
    submitted = rtdask("submit", Job(tmp_path, QUICK, store=url).file, "--workers", 1, expect=2)
    asked = rtdask("status", url, expect=2)
    assert_no_credentials(submitted.stdout, submitted.stderr, asked.stdout, asked.stderr)


class Gateway(ThreadingHTTPServer):
    """Stands before moto's server, notes each request, and answers 503 while it is `down`."""

    def __init__(self, port):
        self.port, self.requests, self.down = port, [], False
        super().__init__(("127.0.0.1", 0), Relay)


class Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, unquote(self.path)))
        code, data = 503, b"<Error><Code>ServiceUnavailable</Code><Message>Try later</Message></Error>"
        headers = {"Content-Length": len(data)}
        if not self.server.down:
            with closing(HTTPConnection("127.0.0.1", self.server.port)) as moto:
                del self.headers["Expect"]
                moto.request(self.command, self.path, body, dict(self.headers))
                reply = moto.getresponse()
                code, headers, data = reply.status, reply.headers, reply.read()
        self.send_response_only(code)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@pytest.fixture
def gateway(s3):
    with Gateway(int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.env = os.environ | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}"}
        yield server
        server.shutdown()


def test_a_run_and_status_wait_out_45_seconds_of_503(gateway, tmp_path):
    job = Job(tmp_path, {**REPLICAS, "replicas": 1, "times": {"stop": 800, "every": 100}}, "s3://bucket/503")
    with job.driver("--workers", 1, env=gateway.env) as driver:
        until(lambda: any("density/c" in path for _, path in gateway.requests), "a frame", every=0.01)
        gateway.down = True
        with running(*RTDASK, "status", job.store, log=tmp_path / "asked", env=gateway.env) as asking:
            time.sleep(45)
            assert driver.poll() is asking.poll() is None
            gateway.down = False
            assert asking.wait(60) == 0
        job.finish(driver)
    for log in (job.log, tmp_path / "asked"):
        assert "waiting for storage" in log.read_text() and "503" in log.read_text()


def test_the_claim_costs_few_requests(gateway, tmp_path):
    job = Job(tmp_path, SPLIT | {"times": [0, 20, 40]}, store="s3://bucket/counted")
    began = time.monotonic()
    rtdask("submit", job.file, "--workers", 2, env=gateway.env)
    minutes = (time.monotonic() - began) / 60
    job.assert_complete()
    claims = sum("run/claims" in path for _, path in gateway.requests)
    writes = sum(verb == "PUT" and "run/claims" not in path for verb, path in gateway.requests)
    # To take and release it; one before a write; and four looks a minute by each worker, and by the driver,
    # which also renews it.
    assert claims <= 20 + writes + 16 * minutes
