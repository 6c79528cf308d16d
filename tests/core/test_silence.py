import threading
import warnings

from deepsthf.errors import silenced


def test_silence_holds_for_one_thread_and_leaves_nothing_behind():
    """Another thread saves the filters during the silence, and puts them back after it."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        others = warnings.catch_warnings()
        with silenced():
            warnings.warn("ours", stacklevel=1)
            thread = threading.Thread(target=warnings.warn, args=("another thread's",))
            thread.start()
            thread.join()
            others.__enter__()
        warnings.warn("meanwhile", stacklevel=1)
        others.__exit__(None, None, None)
        warnings.warn("afterwards", stacklevel=1)
    assert [str(one.message) for one in seen] == ["another thread's", "meanwhile", "afterwards"]
