from tests.support.program import python

AT_EVERY_LINE = """
import itertools, signal, sys, threading
from spanledger.cli.stop_signal import StopSignal

def stops_at(wanted):
    stop, lines, unsent = StopSignal(), itertools.count(), threading.Lock()
    def send():
        if unsent.acquire(blocking=False):
            signal.raise_signal(signal.SIGTERM)
    def trace(frame, event, argument):
        if next(lines) == wanted:
            send()
        return trace
    late = threading.Timer(0.1, send)
    late.start()
    sys.settrace(trace)
    stop.wait()
    sys.settrace(None)
    late.cancel()
    late.join()

for line in range(8):
    stops_at(line)
print("stopped")
"""


def test_a_signal_ends_the_wait_at_whichever_line_and_on_whichever_thread_it_comes():
    assert python("-c", AT_EVERY_LINE).stdout == "stopped\n"
