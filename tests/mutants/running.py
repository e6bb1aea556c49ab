"""A pytest plugin: runs the tests once unmutated, then forks to run them against each mutant."""

import gc
import os
import signal
import time
from collections import Counter
from typing import NamedTuple

import pytest

from tests.emulator.building import CompileException

_PASSED, _FAILED, _BROKEN = 0, 10, 11
_SECONDS_ON_HARMLESS = 0.5
"""Of tests, cheapest first. Most reach such a mutant, and all would take minutes."""


class Test(NamedTuple):
    item: pytest.Item
    seconds: float
    reached: set[int]


class Verdict(NamedTuple):
    outcome: str
    """One of "failure", "crash", "timeout", "survived" and "error"."""
    detail: str


def _run(item):
    item.config.hook.pytest_runtest_protocol(item=item, nextitem=None)


class Runner:
    def __init__(self, board, mutants, harmless, jobs, thorough):
        self._board, self._mutants, self._jobs = board, mutants, jobs
        self._hurried = set() if thorough else harmless
        self._tests, self._kills, self._is_child = [], Counter(), False
        self.verdicts = {}

    @pytest.hookimpl(trylast=True)
    def pytest_configure(self):
        from hypothesis import Phase, settings  # pytest must be the first to import it.

        settings.register_profile("mutants", settings.default, phases=[Phase.generate])
        settings.load_profile("mutants")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if self._is_child and call.excinfo:  # Leaves before pytest spends time on a traceback.
            broken = call.when == "setup" or call.excinfo.errisinstance(CompileException)
            os._exit(_BROKEN if broken else _FAILED)

    def pytest_runtestloop(self, session):
        if session.testsfailed:
            return True
        for item in session.items:
            # CPU time, so that neither g++ nor other work on the machine counts.
            start = time.process_time()
            _run(item)
            if session.testsfailed:
                return True
            self._tests.append(Test(item, time.process_time() - start, self._board.take_reached()))
        print(f"\n{len(self._tests)} tests pass unmutated.", flush=True)
        gc.freeze()
        self._try_all()
        return True

    def _try_all(self):
        waiting, running = list(reversed(self._mutants)), {}
        try:
            while waiting or running:
                if waiting and len(running) < self._jobs:
                    mutant = waiting.pop()
                    pid, *rest = self._start(mutant)
                    running[pid] = mutant, *rest
                else:
                    pid, status = os.wait()
                    self._finish(os.waitstatus_to_exitcode(status), *running.pop(pid))
        finally:
            for pid in running:
                os.kill(pid, signal.SIGKILL)

    def _likely_killers(self, mutant):
        """In a test that never reached it, a mutant changes no step, and so no outcome."""
        tests = [test for test in self._tests if mutant.number in test.reached]
        tests.sort(key=lambda test: test.seconds)
        # The cheapest case of each test comes first, since its other cases tend to agree.
        turns, costs = Counter(), {}
        for test in tests:
            turns[test.item.function] += 1
            costs[test.item] = turns[test.item.function] * test.seconds
        tests.sort(key=lambda test: costs[test.item] / (1 + self._kills[mutant.file, test.item]))
        if mutant in self._hurried:
            while len(tests) > 1 and sum(test.seconds for test in tests) > _SECONDS_ON_HARMLESS:
                tests.pop()
        return tests

    def _start(self, mutant):
        tests, (reader, writer) = self._likely_killers(mutant), os.pipe()
        if pid := os.fork():
            os.close(writer)
            return pid, tests, reader
        try:
            self._is_child = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            with self._board.turned_on(mutant):
                for test in tests:
                    os.write(writer, b".")
                    signal.setitimer(signal.ITIMER_PROF, 2 + 10 * test.seconds)
                    _run(test.item)
            os._exit(_PASSED)
        finally:
            os._exit(_BROKEN)

    def _finish(self, code, mutant, tests, reader):
        with open(reader, "rb") as pipe:
            started = tests[: len(pipe.read())]
        if code == _PASSED:
            verdict = Verdict("survived", f"{len(tests)} tests")
        else:
            outcomes = {_FAILED: "failure", -signal.SIGPROF: "timeout"}
            # Not any signal: one from outside says nothing of the mutant.
            crashes = signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT
            outcome = outcomes.get(code, "crash" if -code in crashes else "error")
            verdict = Verdict(outcome, started[-1].item.nodeid if started else "no test")
            self._kills.update((mutant.file, test.item) for test in started[-1:])
        self.verdicts[mutant] = verdict
        print(f"{verdict.outcome:9}{mutant}  ({verdict.detail})", flush=True)
