"""A group of workers, and the faults that are done to it.

On a backlog, workers are slowed to make it last. A fault is counted only once it is seen to have
struck.
"""

import random
import shutil
import signal
import time
from collections import Counter
from contextlib import contextmanager
from itertools import count

from tests.integration.cluster import wait_for
from tests.integration.launcher import COMMIT_STEPS, RESTORE_STEPS

FEWEST_WORKERS, MOST_WORKERS = 2, 3
LONG_FAULT_S = 8  # the backlog is rationed as if each worker read for this long after each fault


class Fleet:
    """The seed fixes the faults and their victims. Where they land depends on timing too."""

    def __init__(self, deployment, seed, brokers=(), **orders):
        self.deployment = deployment
        self.struck = Counter()
        self.outages_s = []  # from each broker's loss until every partition had committed again
        self._brokers = brokers
        self._turns = count()
        self._orders = orders
        self._rng = random.Random(seed)
        self._homes = count()
        self._live = []
        self._spared = 0

    def suffer(self, faults, spared=0):
        """On a backlog, do each (method, *arguments) in turn, then leave the group empty.

        The rate is set so that the last `spared` messages are not reached.
        """
        self._spared = spared
        self.begin(len(faults))
        for done, fault in enumerate(faults):
            self._ration(len(faults) - done)
            self._strike(*fault)
            # Otherwise the next fault strikes while the group is still recovering from this one.
            if self._rng.random() < 0.6:
                self.deployment.wait_for_progress()
        self.deployment.wait_for_progress()
        self._disband()

    def suffer_live(self, faults, labels):
        """The same at full speed under `LiveLabels`, which times the pool after each fault."""
        del self._orders["input_rate"]
        with labels.flowing():
            self._assemble()
            for fault in faults:
                labels.allow()
                self._strike(*fault)
                self.deployment.wait_for_members(len(self._live))
                labels.time_the_pool()
        self._disband()

    def begin(self, faults):
        self._ration(faults)
        self._assemble()

    def describe(self):
        """Where the group stands, for a run that has stalled. Each worker logs its stacks."""
        deployment = self.deployment
        for worker in self._live:
            worker.process.send_signal(signal.SIGUSR1)
        return (
            f"Inputs committed: {deployment.offsets()} of {deployment.ends()}\n"
            f"Progress of the join: {deployment.progress()}\n"
            f"Members hold: {deployment.cluster.members(deployment.group)}"
        )

    # The faults

    def _strike(self, fault, *arguments):
        for worker in self._live:
            assert worker.running, f"a worker ended on its own:\n{worker.log}"
        time.sleep(self._rng.uniform(0, 0.5))
        with (self.deployment.directory / "faults.log").open("a") as log:
            print(time.strftime("%H:%M:%S", time.gmtime()), fault.__name__, *arguments, file=log)
        fault(self, *arguments)

    def kill(self, wipe=False):
        worker = self._rng.choice(self._live)
        worker.process.kill()
        self._replace(worker, "at a random moment" + ", directory wiped" * wipe, wipe)

    def kill_in_commit(self, step):
        worker = self._rng.choice(self._live)
        worker.order(kill_at=step, skip=self._rng.randrange(3))
        self._replace(worker, step)

    def kill_in_restore(self, step):
        worker = self._start(kill_at=step, journal_rate=50)
        self._leave(self._live[0])
        self._replace(worker, step)

    def make_zombie(self, step=None, commits=1):
        """It wakes after the others have made this many commits in every partition."""

        def freezes():
            return len(zombie.events("launcher freeze_at"))

        self.deployment.wait_for_members(len(self._live))
        zombie = self._rng.choice(self._live)
        if step:
            before = freezes()
            zombie.order(freeze_at=step, skip=0)
            wait_for(lambda: freezes() > before, f"a freeze at {step}")
        else:
            zombie.process.send_signal(signal.SIGSTOP)
        self.deployment.wait_for_members(len(self._live) - 1)
        for _ in range(commits):
            self.deployment.wait_for_progress(everywhere=True)
        zombie.process.send_signal(signal.SIGCONT)
        self.struck[f"SIGSTOP {step or 'at a random moment'}, SIGCONT once replaced"] += 1

    def join_or_leave(self):
        if len(self._live) < MOST_WORKERS:
            self._start()
            self.struck["a worker joins"] += 1
        else:
            self._leave(self._rng.choice(self._live))
            self.struck["a worker leaves"] += 1

    def kill_broker(self, with_worker=False):
        with self._losing_broker("killed" + ", and a worker too" * with_worker) as broker:
            broker.kill()
            if with_worker:
                victim = self._rng.choice(self._live)
                victim.process.kill()
                self._replace(victim)
        self._bring_back(broker.start)

    def freeze_broker(self):
        with self._losing_broker("frozen") as broker:
            broker.send_signal(signal.SIGSTOP)
        self._bring_back(lambda: broker.send_signal(signal.SIGCONT))

    def stop_broker(self):
        with self._losing_broker("shut down") as broker:
            broker.stop()
        self._bring_back(broker.start)

    def bounce_broker(self):
        with self._losing_broker("killed, and started at once") as broker:
            broker.kill()
            broker.start()
        self._bring_back()

    @contextmanager
    def _losing_broker(self, how):
        """Each in turn. Unless the block brings it back, the group must go on without it."""
        began = time.monotonic()
        yield self._brokers[next(self._turns) % len(self._brokers)]
        self.deployment.wait_for_progress(everywhere=True)
        self.outages_s.append(time.monotonic() - began)
        self.struck[f"a broker {how}"] += 1

    def _bring_back(self, revive=lambda: None):
        revive()
        self.deployment.cluster.reconnect()
        wait_for(self.deployment.cluster.is_whole, "the broker to lead again")

    # Workers

    def _ration(self, faults_left):
        unread = sum(self.deployment.ends()) - sum(self.deployment.offsets()) - self._spared
        seconds = (faults_left + 2) * LONG_FAULT_S * MOST_WORKERS
        self._orders["input_rate"] = rate = max(20, unread // seconds)
        for worker in self._live:
            if worker.running:  # if not, the next fault says so
                worker.order(input_rate=rate)

    def _assemble(self):
        for _ in range(FEWEST_WORKERS):
            self._start()
        self.deployment.wait_for_progress(everywhere=True)

    def _disband(self):
        while self._live:
            self._leave(self._live[0])

    def _start(self, state_dir=None, **orders):
        state = state_dir or f"state-{next(self._homes)}"
        self._live.append(self.deployment.start(state=state, orders=self._orders | orders))
        return self._live[-1]

    def _leave(self, worker):
        worker.wait_for_log('"started"')  # earlier, a signal may find no handler
        self._live.remove(worker)
        worker.stop(self._rng.choice([signal.SIGTERM, signal.SIGINT]))

    def _replace(self, worker, when=None, wipe=False):
        worker.wait_until_killed()  # any other end is the worker's own doing
        if wipe:
            shutil.rmtree(worker.state_dir, ignore_errors=True)
        self._live.remove(worker)
        self._start(worker.state_dir)
        if when:
            self.struck[f"kill -9 {when}"] += 1


WORKER_FAULTS = (
    *[(Fleet.kill,)] * 2,
    (Fleet.kill, True),
    *[(Fleet.kill_in_commit, step) for step in COMMIT_STEPS],
    *[(Fleet.kill_in_restore, step) for step in RESTORE_STEPS],
    *[(Fleet.make_zombie, step) for step in (None, "after_begin", "before_commit")],
    *[(Fleet.join_or_leave,)] * 3,
)
BROKER_FAULTS = (
    (Fleet.kill_broker,),
    (Fleet.freeze_broker,),
    (Fleet.stop_broker,),
    (Fleet.kill_broker, True),
    (Fleet.freeze_broker,),
    (Fleet.bounce_broker,),
)
