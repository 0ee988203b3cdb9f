import pytest

from openspiel_hsvi.experiments import dispatch, folder, parcel


@pytest.fixture(scope="module")
def servers():
    servers = dispatch.Servers()
    yield servers
    servers.close()
    servers.wait()


@pytest.fixture
def quick_experiments(monkeypatch, servers):
    """Starting a server and drawing plots would take most of the time."""
    shared = type("Shared", (), {"run": servers.run, "close": bool, "wait": bool})
    monkeypatch.setattr(dispatch, "Servers", shared)
    monkeypatch.setattr(parcel, "_servers", servers)
    monkeypatch.setattr(folder.Folder, "write_all", lambda *_: None)
