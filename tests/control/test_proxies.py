"""The proxies' formats, and a real nginx, HAProxy and Envoy that follow them."""

import json
import re
import signal
import socket
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operating import at, warnings_of
from servers import LOOPBACK, find_program, free_port, running, serving, wait_until

from glb_gym.control import Plan, Proxy
from glb_gym.control.weights import whole_weights
from glb_gym.errors import InputError

weights = st.lists(st.just(0.0) | st.floats(1e-30, 1e9), min_size=1, max_size=400).filter(any)


@given(weights, st.sampled_from([256, 1000, 2**40]))
def test_rounded_weights_add_up_and_a_zero_stays_zero(column, total):
    exact = np.array(column) / sum(column) * total
    whole = whole_weights(np.array(column)[:, None], total)[:, 0]
    assert whole.sum() == total and not whole[exact == 0].any()
    assert np.abs(whole - exact).max() < 1.001


def test_each_format_is_written_as_its_proxy_takes_it(operator):
    operator.describe(
        a={"address": '"[::1]:81"', "server": '"a1"'},
        b={"address": '"unix:/run/b.sock"'},
        web={"backend": '"llm"'},
        api={"nginx_upstream": '"keepalive 32"'},
    )
    assert operator.call(0, "--format", "nginx")[1] == (
        "upstream llm {\n"
        "    server [::1]:81 weight=800;\n    server unix:/run/b.sock weight=200;\n}\n"
        "upstream api {\n"
        "    server [::1]:81 down;\n    server unix:/run/b.sock weight=1000;\n"
        "    keepalive 32;\n}\n"
    )
    assert operator.call(0, "--format", "haproxy")[1].splitlines() == [
        "set server llm/a1 weight 256",
        "set server llm/B weight 64",
        "set server api/B weight 256",
        "set server api/a1 weight 0",
    ]
    operator.route(0, "--format", "envoy", "--output", operator.folder / "out")
    written = (operator.folder / "out" / "llm.json").read_text()
    (cluster,) = json.loads(written)["resources"]
    first, second = cluster["endpoints"][0]["lb_endpoints"]
    assert first["endpoint"]["address"] == {"socket_address": {"address": "::1", "port_value": 81}}
    assert (cluster["cluster_name"], second["load_balancing_weight"]) == ("llm", 2000)
    operator.route(0, "--format", "envoy-eds", "--output", operator.folder / "out")
    assert (operator.folder / "out" / "llm.json").read_text() == written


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
        ("nginx", {"web": {"nginx_upstream": '"a; b"'}}, "'a; b' is not safe in nginx"),
        ("haproxy", {"a": {"server": '"B"'}}, "A is also called 'B'"),
        ("envoy", {"web": {"backend": '"API"'}}, "web is also called 'api'"),
        ("haproxy", {"more": '[gateways."São Paulo"]\ndemand = 0\nnearest = "A"'}, "Set backend"),
    ],
)
def test_missing_and_clashing_names_are_refused(operator, format, change, message):
    operator.describe(**change)
    assert message in operator.refusal(0, "--format", format)
    operator.route(0)  # JSON takes any name.


def plan_of(shares, capacity, demand=1.0):
    """Return a plan for one gateway, web, with every site open."""
    shares, sites = np.array(shares, float)[:, None], tuple(f"s{n}" for n in range(len(shares)))
    capacity = np.broadcast_to(np.array(capacity, float), len(sites))
    return Plan(
        *(at(0), sites, ("web",), shares, shares * demand, ("model",), 0.0, "any", at(0), 720),
        alerts=(),
        notes=(),
        demand=np.array([demand]),
        capacity=capacity,
        standby=(shares == 0) & (capacity > 0)[:, None],
    )


def haproxy_shares(plan):
    proxy = Proxy("haproxy", dict(zip(plan.sites, plan.sites, strict=True)), {"web": "web"})
    weights = dict(re.findall(r"web/(\w+) weight (\d+)", proxy.text(plan)))
    whole = np.array([int(weights[site]) for site in plan.sites])
    assert whole.max() <= 256
    return whole / whole.sum(), [alert.message for alert in proxy.rounding_alerts(plan)]


@pytest.mark.parametrize("seed", range(5))
def test_haproxys_weights_overload_none_of_a_hundred_sites_planned_at_nine_tenths(seed):
    capacity = np.random.default_rng(seed).uniform(0.2, 5, 100)
    load = 0.9 * capacity * (np.arange(100) >= 8 * seed)
    shares, notes = haproxy_shares(plan_of(load / load.sum(), capacity, load.sum()))
    assert (shares * load.sum() / capacity).max() < 0.95 and not notes
    assert (shares[load == 0] > 0).sum() == min(8 * seed, 10)


def test_a_site_too_small_for_the_least_weight_is_named():
    _, (note,) = haproxy_shares(plan_of([0.999, 0.001], [200, 0.1], 100))
    assert "send s1 0.389 MW, and its capacity is 0.1 MW" in note


def test_a_host_names_addresses_share_its_weight_and_an_unknown_name_is_named(hosts):
    hosts |= {"three.test": ["127.0.0.2", "127.0.0.3", "::1"]}
    names = {"s0": "three.test:81", "s1": "127.0.0.1:82", "s2": "gone.test", "s3": "drained.test"}
    plan, proxy = plan_of([0.5, 0.5, 0, 0], [1, 1, 1, 0]), Proxy("nginx", names, {"web": "web"})
    assert [line.strip() for line in proxy.text(plan).splitlines()[1:-1]] == [
        "server 127.0.0.2:81 weight=500;",
        "server 127.0.0.3:81 weight=500;",
        "server [::1]:81 weight=500;",
        "server 127.0.0.1:82 weight=1500;",
    ]
    assert "gone.test does not resolve, so s2 is left out" in proxy.look_up()[0].message
    with pytest.raises(InputError, match="No address of web's sites"):
        Proxy("envoy-eds", {"s0": "gone.test"}, {"web": "web"}).text(plan_of([1], 1))


@pytest.mark.parametrize("format", ["nginx", "envoy"])
def test_a_name_that_stops_resolving_keeps_its_addresses_and_raises_the_status(
    operator, hosts, format
):
    def route(hour, status):
        answer = operator.route(hour, "--format", format, "-o", operator.folder, status=status)
        return warnings_of(answer), next(operator.folder.glob("web.*")).read_text()

    hosts["a.test"] = ["127.0.0.7"]
    operator.describe(a={"address": '"a.test:81"'}, b={"address": '"127.0.0.1:82"'})
    route(0, 0)
    hosts.clear()
    for hour in 0.5, 1, 2:
        warning, text = route(hour, 3)
        assert "A keeps its last addresses" in warning and "127.0.0.7" in text
    hosts["a.test"] = ["127.0.0.8"]
    assert "127.0.0.8" in route(2, 0)[1]


def from_manual(language, changes):
    """Return the manual's configuration with the test's paths, and only loopback addresses."""
    manual = (Path(__file__).parents[2] / "docs/reference/controller.md").read_text("utf-8")
    (text,) = re.findall(f"```{language}\n(.*?)```", manual, re.DOTALL)
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    assert set(re.findall(r"\d+\.\d+\.\d+\.\d+", text)) == {LOOPBACK}
    return text


@contextmanager
def nginx(program, folder, port, sites):
    temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    paths = " ".join(f"{name}_temp_path {folder}/tmp;" for name in temporary)
    changes = {"8080": port, "/etc/nginx/glb": folder / "out"}
    changes["http {"] = f"http {{ access_log off; {paths}"
    (folder / "nginx.conf").write_text(from_manual("nginx", changes))
    command = [program, "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"]
    command += ["-g", f"daemon off; pid {folder}/nginx.pid; error_log stderr;"]
    with running(command, port, folder / "log") as process:
        yield lambda: process.send_signal(signal.SIGHUP)


@contextmanager
def haproxy(program, folder, port, sites):
    """It is started twice, so the first weights that it follows are those that it saved."""

    def ask(line):
        with socket.socket(socket.AF_UNIX) as admin:
            wait_until(lambda: admin.connect_ex(str(path)) == 0, "the admin socket")
            admin.sendall(f"{line}\n".encode())
            return admin.makefile().read()

    def reload():
        commands = (folder / "out" / "web.commands").read_text().splitlines()
        assert ask(";".join(commands)).strip() == ""  # Errors come as text.
        (folder / "weights").write_text(ask("show servers state"))

    with tempfile.TemporaryDirectory() as short:  # A socket's path has about 100 bytes.
        path = Path(short, "admin")
        servers = [f"server {name} {LOOPBACK}:{own}" for name, own in sites.items()]
        changes = {"8080": port, "/run/haproxy/admin.sock": path, "/var/lib/haproxy": folder}
        changes["level admin"] = "level admin\nmaxconn 490\nnbthread 1"
        changes["server Virginia 10.0.1.10:8000"] = servers[0]
        changes["server Frankfurt 10.0.2.10:8000"] = "\n".join(servers[1:])
        (folder / "haproxy.cfg").write_text(from_manual("haproxy", changes))
        command = [program, "-db", "-f", folder / "haproxy.cfg"]
        with running(command, port, folder / "log"):
            reload()
        with running(command, port, folder / "log"):
            yield reload


@contextmanager
def envoy(program, folder, port, sites):
    changes = {"8080": port, "/etc/envoy/glb": folder / "out"}
    (folder / "envoy.yaml").write_text(from_manual("yaml", changes))
    command = [program, "-c", folder / "envoy.yaml", "--disable-hot-restart", "--concurrency", 1]
    with running(command, port, folder / "log"):
        yield lambda: None  # The weights' rename reloads them.


PROXIES = {"nginx": nginx, "haproxy": haproxy, "envoy": envoy}


class Live:
    """A real proxy in front of sites A and B, and of a site C that is closed to it."""

    def __init__(self, format, operator, require, stack):
        self.format, self.operator, self.stack, self.port = format, operator, stack, free_port()
        self.program = find_program(format)
        require(self.program, f"{format} is not installed; .ci/run installs it")
        self.lives = {site: stack.enter_context(ExitStack()) for site in "ABC"}
        self.sites = {
            site: life.enter_context(serving(lambda _, site=site: (200, site)))
            for site, life in self.lives.items()
        }
        self.describe()

    def describe(self, **of_a):
        a, b, c = ({"address": f'"{LOOPBACK}:{own}"'} for own in self.sites.values())
        closed = f"[sites.C]\ncapacity=9\nprice=0\ncarbon=0\nwater=0\naddress={c['address']}"
        web = {"routes": '["A", "B"]', "nginx_upstream": '["zone web 1m", "keepalive 32"]'}
        self.operator.describe(a=a | of_a, b=b, web=web, more=closed)

    def route(self, hour, status=0):
        options = "--format", self.format, "--output", self.operator.folder / "out"
        return self.operator.route(hour, *options, status=status)["gateways"]["web"]

    def start(self):
        proxy = PROXIES[self.format](self.program, self.operator.folder, self.port, self.sites)
        self.reload = self.stack.enter_context(proxy)

    def request(self):
        """Return the site that answers, or None if the request fails."""
        with closing(HTTPConnection(LOOPBACK, self.port, timeout=30)) as connection:
            connection.request("GET", "/")
            response = connection.getresponse()
            return response.read().decode() if response.status == 200 else None

    def wait_for(self, site):
        wait_until(lambda: all(self.request() == site for _ in range(50)), site)

    def assert_split(self, shares):
        counts = Counter(self.request() for _ in range(500))
        assert counts.keys() == {site for site, share in shares.items() if share}
        assert {site: counts[site] / 500 for site in shares} == pytest.approx(shares, abs=0.01)

    @contextmanager
    def under_load(self):
        """Yield the answers to two clients that keep asking."""
        answers, stop = [], threading.Event()

        def keep_asking():
            while not stop.wait(0.002):
                answers.append(self.request())

        with ThreadPoolExecutor(2) as pool:
            clients = [pool.submit(keep_asking) for _ in range(2)]
            try:
                yield answers
            finally:
                stop.set()
        assert not any(client.exception() for client in clients)


@pytest.fixture
def live(request, operator, require):
    with ExitStack() as stack:
        yield Live(request.param, operator, require, stack)


@pytest.mark.slow
@pytest.mark.parametrize("live", PROXIES, indirect=True)
def test_requests_split_as_the_weights_say_and_none_is_lost_in_a_change(live, operator):
    operator.write("price", "price (USD/MWh)", [10, 500, 10, 500])
    operator.write("demand", "demand (MW)", [1.25, 0.5, 0.5, 1.25])
    first = live.route(0)
    assert first == pytest.approx({"A": 0.8, "B": 0.2, "C": 0})
    live.start()
    live.assert_split(first)

    with live.under_load() as answers:
        for hour, only in (1, "B"), (2, "A"):  # All the traffic moves, there and back.
            assert live.route(hour)[only] == 1
            live.reload()
            live.wait_for(only)
        live.describe(capacity=0)
        live.route(2.5, status=4)  # A is drained in mid-hour.
        live.reload()
        live.wait_for("B")
        assert {live.request() for _ in range(300)} == {"B"}
    assert set(answers) == {"A", "B"}

    live.describe()
    last = live.route(3)
    assert last == pytest.approx({"A": 0.4, "B": 0.6, "C": 0})
    live.reload()
    wait_until(lambda: sum(live.request() == "A" for _ in range(50)) > 12, "the last weights")
    live.assert_split(last)


@pytest.mark.slow
@pytest.mark.parametrize("live", PROXIES, indirect=True)
def test_a_standby_takes_over_when_the_only_site_with_a_share_dies(live, operator):
    operator.write("demand", "demand (MW)", [0.5])
    assert live.route(0)["A"] == 1
    live.start()
    with live.under_load() as answers:
        wait_until(lambda: len(answers) > 20, "some load")
        live.lives["A"].close()
        live.wait_for("B")  # The health check has fired.
        later = Counter(live.request() for _ in range(200))
    assert later["B"] >= 198 and "C" not in answers


CAPACITIES = {"A": 3, "B": 5, "C": 10, "D": 30}  # The smaller, the cheaper.
PER_MW = 10  # Requests in flight.


class Holding:
    """Sites of 3 to 30 MW behind a real proxy. They hold every request until the test ends."""

    def __init__(self, format, operator, require, stack):
        self.format, self.operator, self.stack, self.port = format, operator, stack, free_port()
        self.program = find_program(format)
        require(self.program, f"{format} is not installed; .ci/run installs it")
        self.held, self.arrived, self.over = [], threading.Semaphore(0), threading.Event()
        self.lives = {site: stack.enter_context(ExitStack()) for site in CAPACITIES}
        self.sites = {
            site: life.enter_context(serving(partial(self.answer, site)))
            for site, life in self.lives.items()
        }

    def answer(self, site, request):
        if request.path != "/health":
            self.held.append(site)
            self.arrived.release()
            self.over.wait(120)
        return 200, site

    def start(self, demand, capped=False):
        self.operator.write("demand", "demand (MW)", [demand] * 200)
        lines = ["version = 1", "[gateways.web]", 'demand = "demand.csv"', 'nearest = "A"']
        for site, mw in CAPACITIES.items():
            lines += [f"[sites.{site}]", f"capacity = {mw}", f"price = {20 + 2 * mw}"]
            lines += ["carbon = 0.4", "water = 2", f'address = "{LOOPBACK}:{self.sites[site]}"']
            lines += [f"max_requests = {mw * PER_MW}"] * capped
        self.operator.fleet.write_text("\n".join(lines))
        folder = self.operator.folder
        status, _, error = self.operator.call(180, "--format", self.format, "-o", folder / "out")
        assert status == 0, error
        proxy = PROXIES[self.format](self.program, folder, self.port, self.sites)
        self.reload = self.stack.enter_context(proxy)
        if capped and self.format == "haproxy":  # As the manual says, a start forgets the caps.
            self.reload()
        self.stack.callback(self.over.set)

    def send(self, mw):
        """Add requests that stay in flight, and return how full each site then is."""
        for _ in range(round(mw * PER_MW)):
            client = self.stack.enter_context(socket.create_connection((LOOPBACK, self.port)))
            client.sendall(b"POST / HTTP/1.1\r\nHost: web\r\nContent-Length: 0\r\n\r\n")
            assert self.arrived.acquire(timeout=20), client.recv(200, socket.MSG_DONTWAIT)
        return {s: self.held.count(s) / (mw * PER_MW) for s, mw in CAPACITIES.items()}


@pytest.fixture
def holding(request, operator, require):
    with ExitStack() as stack:
        yield Holding(request.param, operator, require, stack)


@pytest.mark.slow
@pytest.mark.parametrize("killed", "ABCD")
@pytest.mark.parametrize(
    ("holding", "capped"),
    [("nginx", False), ("haproxy", False), ("envoy", False), ("nginx", True), ("haproxy", True)],
    indirect=["holding"],
)
def test_by_default_the_loss_of_any_site_overloads_no_other(holding, capped, killed):
    holding.start(demand=16, capped=capped)
    holding.lives[killed].close()
    time.sleep(0 if holding.format == "nginx" else 2.5)  # Two health checks must fail.
    fills = holding.send(16)
    assert fills[killed] == 0 and max(fills.values()) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("holding", ["nginx", "haproxy"], indirect=True)
def test_with_caps_twice_the_demand_fills_the_spare_sites_and_overloads_none(holding):
    holding.start(demand=12, capped=True)
    assert holding.send(12) == pytest.approx({"A": 1, "B": 1, "C": 0.4, "D": 0}, abs=0.04)
    fills = holding.send(12)
    assert (fills["A"], fills["B"]) == (1, 1) and fills["C"] <= 1 and fills["D"] >= 0.2
    assert set(holding.send(24).values()) == {1}


def test_envoy_is_refused_caps(operator):
    site = {"address": '"127.0.0.1:1"', "max_requests": 10}
    operator.describe(a=site, b=site)
    assert "Envoy cannot hold a site to max_requests" in operator.refusal(0, "--format", "envoy")
