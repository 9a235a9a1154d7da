"""The proxies' formats, and a real nginx, HAProxy and Envoy that follow them."""

import json
import signal
import socket
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from servers import LOOPBACK, find_program, free_port, running, serving, wait_until

from glb_gym.control.weights import whole_weights

weights = st.lists(st.just(0.0) | st.floats(1e-30, 1e9), min_size=1, max_size=400).filter(any)


@given(weights, st.sampled_from([256, 1000, 2**40]))
def test_rounded_weights_add_up_and_a_zero_stays_zero(column, total):
    exact = np.array(column) / sum(column) * total
    whole = whole_weights(np.array(column)[:, None], total)[:, 0]
    assert whole.sum() == total and not whole[exact == 0].any()
    assert np.abs(whole - exact).max() < 1.001


def test_each_format_is_written_as_its_proxy_takes_it(operator):
    operator.describe(
        a={"address": '"[::1]:81"', "server": '"a1"', "cluster": "'a \"é\" {x}'"},
        b={"address": '"unix:/run/b.sock"'},
        web={"backend": '"llm"', "envoy_route": '{ timeout = "0s" }'},
    )
    assert operator.call(0, "--format", "nginx")[1] == (
        "upstream llm {\n"
        "    server [::1]:81 weight=800;\n    server unix:/run/b.sock weight=200;\n}\n"
        "upstream api {\n"
        "    server [::1]:81 down;\n    server unix:/run/b.sock weight=1000;\n}\n"
    )
    assert operator.call(0, "--format", "haproxy")[1].splitlines() == [
        "set server llm/a1 weight 205",
        "set server llm/B weight 51",
        "set server api/B weight 256",
        "set server api/a1 weight 0",
    ]
    operator.route(0, "--format", "envoy", "--output", operator.folder / "out")
    (routes,) = json.loads((operator.folder / "out" / "llm.json").read_text())["resources"]
    clusters = [{"name": 'a "é" {x}', "weight": 8000}, {"name": "B", "weight": 2000}]
    action = routes["virtual_hosts"][0]["routes"][0]["route"]
    assert action == {"timeout": "0s", "weighted_clusters": {"clusters": clusters}}


SYNTAX = ["a b", "a;b", "a\nb", "a\n", "a}", "a#b", "a/b", "../a", "$host", "a\\b", '"a"', "é", ""]


@pytest.mark.parametrize("text", SYNTAX)
def test_text_that_a_proxy_would_read_as_syntax_is_refused(operator, text):
    addresses, quoted = {"address": '"b:1"'}, json.dumps(text)
    for format, change, key in [
        ("nginx", {"a": {"address": quoted}}, "address"),
        ("haproxy", {"a": {"server": quoted}}, "server"),
        *((one, {"web": {"backend": quoted}}, "backend") for one in ("nginx", "haproxy", "envoy")),
    ]:
        operator.describe(**{"a": addresses, "b": addresses} | change)
        assert f"Set {key}" in operator.refusal(0, "--format", format, "--output", operator.folder)


@pytest.mark.parametrize(
    ("format", "change", "message"),
    [
        ("nginx", {}, "sites.A: It has no address"),
        ("nginx", {"a": {"address": '"a:99999"'}}, "'a:99999' is no address"),
        ("haproxy", {"a": {"server": '"B"'}}, "A is also called 'B'"),
        ("envoy", {"a": {"cluster": '"a\\nb"'}}, "printable"),
        ("envoy", {"web": {"backend": '"API"'}}, "web is also called 'api'"),
        ("haproxy", {"more": '[gateways."São Paulo"]\ndemand = 0\nnearest = "A"'}, "Set backend"),
    ],
)
def test_missing_and_clashing_names_are_refused(operator, format, change, message):
    operator.describe(**change)
    assert message in operator.refusal(0, "--format", format)
    operator.route(0)  # JSON takes any name.


@contextmanager
def nginx(program, folder, port, sites):
    temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    (folder / "nginx.conf").write_text(
        f"""daemon off; pid {folder}/nginx.pid; error_log stderr; events {{}}
        http {{
            access_log off; {" ".join(f"{name}_temp_path {folder}/tmp;" for name in temporary)}
            include {folder}/out/web.conf;
            server {{ listen {LOOPBACK}:{port}; location / {{ proxy_pass http://web; }} }}
        }}"""
    )
    command = [program, "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"]
    with running(command, port, folder / "log") as process:
        yield lambda: process.send_signal(signal.SIGHUP)


@contextmanager
def haproxy(program, folder, port, sites):
    def reload():
        commands = (folder / "out" / "web.commands").read_text().splitlines()
        with socket.socket(socket.AF_UNIX) as admin:
            admin.connect(str(path))
            admin.sendall(f"{';'.join(commands)}\n".encode())
            assert admin.makefile().read().strip() == ""  # Errors come as text.

    with tempfile.TemporaryDirectory() as short:  # A socket's path has about 100 bytes.
        path = Path(short, "admin")
        lines = ["global", f"stats socket {path} level admin", "maxconn 100", "nbthread 1"]
        lines += ["defaults", "mode http"]
        lines += [f"timeout {kind} 30s" for kind in ("connect", "client", "server")]
        lines += ["listen web", f"bind {LOOPBACK}:{port}", "balance roundrobin"]
        lines += [f"server {name} {LOOPBACK}:{own}" for name, own in sites.items()]
        (folder / "haproxy.cfg").write_text("\n".join([*lines, ""]))
        with running([program, "-db", "-f", folder / "haproxy.cfg"], port, folder / "log"):
            wait_until(path.exists, "the admin socket")
            reload()
            yield reload


@contextmanager
def envoy(program, folder, port, sites):
    def address(port):
        return {"socket_address": {"address": LOOPBACK, "port_value": port}}

    def typed(name, kind, **settings):
        kind = f"type.googleapis.com/envoy.extensions.filters.{kind}"
        return {"name": name, "typed_config": {"@type": kind, **settings}}

    source = {"path_config_source": {"path": str(folder / "out" / "web.json")}}
    manager = typed(
        "manager",
        "network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="web",
        rds={"route_config_name": "web", "config_source": source},
        http_filters=[typed("router", "http.router.v3.Router")],
    )
    clusters = [
        {
            "name": name,
            "load_assignment": {
                "cluster_name": name,
                "endpoints": [{"lb_endpoints": [{"endpoint": {"address": address(own)}}]}],
            },
        }
        for name, own in sites.items()
    ]
    listener = {"address": address(port), "filter_chains": [{"filters": [manager]}]}
    resources = {"listeners": [listener], "clusters": clusters}
    bootstrap = {"node": {"id": "test", "cluster": "test"}, "static_resources": resources}
    (folder / "envoy.json").write_text(json.dumps(bootstrap))
    command = [program, "-c", folder / "envoy.json", "--disable-hot-restart", "--concurrency", 1]
    with running(command, port, folder / "log"):
        yield lambda: None  # The file's rename reloads it.


def request(port):
    connection = HTTPConnection(LOOPBACK, port, timeout=30)
    try:
        connection.request("GET", "/")
        response = connection.getresponse()
        assert response.status == 200
        return response.read().decode()
    finally:
        connection.close()


@pytest.mark.slow
@pytest.mark.parametrize("proxy", [nginx, haproxy, envoy], ids=lambda proxy: proxy.__name__)
def test_requests_split_as_the_weights_say_and_none_is_lost_in_a_change(proxy, operator, require):
    program = find_program(proxy.__name__)
    require(program, f"{proxy.__name__} is not installed; .ci/run installs it")
    port, stop = free_port(), threading.Event()

    def route(hour):
        options = "--format", proxy.__name__, "--output", operator.folder / "out"
        return operator.route(hour, *options)["gateways"]["web"]

    def assert_split(shares):
        counts = Counter(request(port) for _ in range(500))
        assert counts.keys() == {site for site, share in shares.items() if share}
        allowance = 0.1 if proxy is envoy else 0.01  # Envoy draws at random: 4.5 deviations.
        assert {site: counts[site] / 500 for site in shares} == pytest.approx(shares, abs=allowance)

    def keep_asking():
        answers = []
        while not stop.is_set():
            answers.append(request(port))
        return answers

    with ExitStack() as stack:
        sites = {
            site: stack.enter_context(serving(lambda _, site=site: (200, site))) for site in "ABC"
        }
        a, b, c = ({"address": f'"{LOOPBACK}:{own}"'} for own in sites.values())
        closed = f"[sites.C]\ncapacity=9\nprice=0\ncarbon=0\nwater=0\naddress={c['address']}"
        operator.describe(a=a, b=b, web={"routes": '["A", "B"]'}, more=closed)
        operator.write("price", "price (USD/MWh)", [10, 500, 10, 500])
        operator.write("demand", "demand (MW)", [1.25, 0.5, 0.5, 1.25])
        first = route(0)
        assert first == pytest.approx({"A": 0.8, "B": 0.2, "C": 0})
        reload = stack.enter_context(proxy(program, operator.folder, port, sites))
        assert_split(first)

        with ThreadPoolExecutor(2) as pool:
            clients = [pool.submit(keep_asking) for _ in range(2)]
            try:
                for hour, only in (1, "B"), (2, "A"):  # All the traffic moves, there and back.
                    assert route(hour)[only] == 1
                    reload()
                    wait_until(lambda s=only: all(request(port) == s for _ in range(50)), only)
            finally:
                stop.set()
            assert {site for client in clients for site in client.result()} == {"A", "B"}

        last = route(3)
        assert last == pytest.approx({"A": 0.4, "B": 0.6, "C": 0})
        reload()
        wait_until(lambda: sum(request(port) == "B" for _ in range(50)) > 20, "the last weights")
        assert_split(last)
