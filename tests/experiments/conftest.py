import pytest

from openspiel_hsvi.experiments import cluster, folder, processes


@pytest.fixture(scope="module")
def servers():
    servers = processes.Servers()
    yield servers
    servers.close()
    servers.wait()


@pytest.fixture
def quick_experiments(monkeypatch, servers):
    """Starting a server and drawing plots would take most of the time."""
    shared = type("Shared", (), {"run": servers.run, "close": bool, "wait": bool})
    monkeypatch.setattr(processes, "Servers", shared)
    monkeypatch.setattr(cluster, "_servers", servers)
    monkeypatch.setattr(folder.Folder, "write_all", lambda *_: None)
