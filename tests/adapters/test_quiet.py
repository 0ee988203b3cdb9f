import os
import threading
import warnings

import pytest

from openspiel_hsvi.adapters.quiet import quiet_errors


@pytest.fixture
def other_thread():
    """A thread that is within a quiet block, and the function that lets it leave."""
    is_in, may_leave = threading.Event(), threading.Event()

    def wait():
        with quiet_errors():
            is_in.set()
            may_leave.wait()

    def leave():
        may_leave.set()
        thread.join()

    def enter():
        thread.start()
        is_in.wait()
        return leave

    thread = threading.Thread(target=wait)
    yield enter
    leave()


def test_blocks_that_overlap_in_two_threads_restore_standard_error(capfd, other_thread):
    leave = other_thread()
    with quiet_errors():
        leave()
        os.write(2, b"muted")
    os.write(2, b"heard")
    assert capfd.readouterr().err == "heard"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_does_not_inherit_the_muting_of_another_thread(capfd, other_thread):
    leave = other_thread()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        with quiet_errors():
            os.write(2, b"muted")
        os.write(2, b"heard")
        os._exit(0)
    os.waitpid(child, 0)
    leave()
    assert capfd.readouterr().err == "heard"
