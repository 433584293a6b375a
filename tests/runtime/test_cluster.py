"""Two worker processes on loopback."""

import importlib
import ipaddress
import itertools
import os
import socket
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import threadpoolctl
from support.commands import SMALL_RUN, firmsim, write_config
from support.populations import DISTRIBUTIONS, MODELS, random_world

import firmsim as fs
from firmsim.runtime import cluster
from firmsim.runtime.checkpoint import Checkpoint
from firmsim.runtime.parallel import ordered_map


@pytest.fixture(scope="module")
def client():
    with cluster.connected("local", 2) as connection:
        yield connection


def test_a_local_cluster_uses_tcp_on_loopback_alone(client):
    workers = client.run(os.getpid)
    sockets = [
        connection
        for pid in (os.getpid(), *workers.values())
        for connection in psutil.Process(pid).net_connections("inet")
    ]
    # The scheduler, two nannies and two workers; the scheduler and workers also serve HTTP.
    assert sum(connection.status == psutil.CONN_LISTEN for connection in sockets) >= 8
    assert all(ipaddress.ip_address(connection.laddr.ip).is_loopback for connection in sockets)
    assert all(address.startswith("tcp://127.0.0.1:") for address in workers)


def test_items_are_opaque_and_come_back_in_order_from_both_workers(client):
    items = [(len, "abc"), {"a": [1]}, *range(20)]  # dask would run the first as a task
    results = list(
        ordered_map(
            lambda item: (item, os.getpid(), time.sleep(0.05)),
            items,
            scheduler=client.scheduler.address,
        )
    )
    assert [result[0] for result in results] == items
    assert {result[1] for result in results} == set(client.run(os.getpid).values())


def test_an_error_on_a_worker_keeps_its_type_and_the_client_stays_open(client):
    with pytest.raises(fs.InputError, match="theta"):
        list(ordered_map(lambda theta: fs.EK(theta=theta), [4, -1], scheduler=client))
    assert list(ordered_map(abs, [-1], scheduler=client)) == [1]


def test_thin_links_pool_to_the_same_bits_on_workers_and_on_threads(client):
    eq = fs.solve(random_world(30), MODELS["bejk"], shocks=[fs.Iceberg(0.9)])
    on_threads = fs.simulate(eq, draws=10_000).reconciliation
    assert on_threads["quantity"].str.startswith("pooled_").any()
    assert fs.simulate(eq, draws=10_000, scheduler=client).reconciliation.equals(on_threads)


def test_goods_under_a_sample_give_the_same_bits_on_workers_and_on_threads(client):
    eq = fs.solve(random_world(3), fs.BEJK(sigma=3, distribution=DISTRIBUTIONS["sample"]))
    on_threads = fs.simulate(eq, draws=2_000, home="C0")
    on_workers = fs.simulate(eq, draws=2_000, home="C0", scheduler=client)
    assert on_workers.reconciliation.equals(on_threads.reconciliation)
    assert on_workers.moments.equals(on_threads.moments)


@pytest.mark.parametrize(("worlds", "sellers"), [(1, 15_000), (2, 500)])
def test_an_oligopoly_gives_the_same_bits_on_workers_and_on_threads(client, worlds, sellers):
    """Workers share the products of one large world, or else the worlds."""
    model = fs.Oligopoly(theta=4.4, sigma=5, products=3, sellers_per_product=sellers)
    shocks = [fs.Iceberg(0.9), fs.Productivity(1.1, largest=2)]
    problem = fs.solve(random_world(3), model, shocks=shocks)
    on_threads = fs.simulate(problem, home="C0", replications=worlds)
    on_workers = fs.simulate(problem, home="C0", replications=worlds, scheduler=client)
    for name, table in on_threads.tables().items():
        assert on_workers.tables()[name].equals(table), name


def test_arrays_keep_their_layout_on_the_way_to_a_worker_and_back(client):
    whole = np.random.default_rng(1).random((4, 5, 6))
    views = [whole[..., 0], whole[::-1, 1:, ::-2], whole.transpose(1, 0, 2), whole.T, whole[:0]]
    views.append(np.broadcast_to(whole[0, 0], (3, 6)))
    for sent, back in zip(views, ordered_map(np.asarray, views, scheduler=client), strict=True):
        assert np.array_equal(back, sent)
        assert back.strides == sent.strides or sent.size == 0
        assert back.flags.writeable == sent.flags.writeable


def test_a_worker_limits_its_blas_for_a_task_and_then_restores_it(client):
    def blas_threads(_=None):
        libraries = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in libraries if each["user_api"] == "blas"}

    def start_with_two():
        importlib.import_module("scipy.linalg")
        setter = threading.Thread(target=threadpoolctl.threadpool_limits, args=(2, "blas"))
        setter.start()
        setter.join()

    client.run(start_with_two)
    before = client.run(blas_threads)
    assert set.union(*ordered_map(blas_threads, range(4), scheduler=client)) <= {1}
    assert client.run(blas_threads) == before


def test_workers_with_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(fs, "__version__", "0.0")
    with pytest.raises(fs.InputError, match="same version"):
        list(ordered_map(abs, [1], scheduler=client))


def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # our own port, on which nothing listens
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(fs.InputError, match="Cannot reach a dask scheduler"):
            list(ordered_map(abs, [1], scheduler=address))


@pytest.mark.parametrize(
    "address", ["", "inproc://a/1/1", "tcp://127.0.0.1", ":8786", "127.0.0.1:0", 8786, "Local"]
)
def test_what_is_not_an_address_never_reaches_dask(address, monkeypatch):
    monkeypatch.setattr("distributed.Client.__init__", lambda *_, **__: pytest.fail("reached"))
    with pytest.raises(fs.InputError, match="Give an address"):
        list(ordered_map(abs, [1], scheduler=address))


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fs.InputError, match=r"\[cluster\]"):
        list(ordered_map(abs, [1], scheduler="local"))


def test_two_workers_give_one_threads_bits_even_if_one_is_killed(client, tmp_path, monkeypatch):
    config = write_config(tmp_path, SMALL_RUN + 'home = "Fir"\n')

    def run(name, *flags):
        assert firmsim("run", config, "--out", tmp_path / name, "--no-report", *flags).status == 0
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")}

    expected, on_cluster = run("thread", "--threads", 1), ("--scheduler", client.scheduler.address)
    assert "moments.csv" in expected
    assert run("workers", *on_cluster) == expected

    chunks, workers = itertools.count(), set(client.run(os.getpid).values())

    def kill_a_worker(checkpoint):  # asked after each chunk
        if next(chunks) == 5:
            psutil.Process(min(workers)).kill()

    monkeypatch.setattr(Checkpoint, "due", kill_a_worker)
    assert run("killed", *on_cluster) == expected
    client.wait_for_workers(2, timeout=60)  # its nanny starts another
    assert workers - set(client.run(os.getpid).values()) == {min(workers)}
