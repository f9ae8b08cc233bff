"""The network: simpy keeps virtual time and carries the messages, and each node is stepped as far as is safe.

Nothing sent at t can arrive before t plus the least latency, and no qubit before t plus its flight time. So a node
can be told everything up to that horizon in one step, and nodes whose steps cannot meet work at the same time.
"""

import collections
import math
import time
from collections.abc import Callable, Mapping, Sequence

import simpy
import simpy.rt

from ..core import limits
from ..core.errors import RunError, TimeLimitError
from ..core.units import LONGEST, SECOND, format_time
from ..proto import node_pb2
from ..scenarios.experiment.experiment import Experiment
from .faults import FaultInjector
from .forwarding import Forwarder, Packet
from .node_client import NodeClient
from .trace import Trace
from .traffic import Traffic, Transmission

__all__ = ["Network"]

_FLOOD = 300_000  # messages under way, besides those of the window
_BEHIND = 0.05  # wall seconds


def _last_record(reply: node_pb2.Reply) -> int:
    return max((max(record.times, default=0) for record in reply.records), default=0)


def _some(texts: Sequence[str]) -> str:
    different = list(dict.fromkeys(texts))
    return ", ".join(different[:3]) + (f", and {len(different) - 3} more" if different[3:] else "")


class Network:
    """Outlives the sessions of a run, so that time, queues and bursts carry on from one to the next."""

    def __init__(self, experiment: Experiment, trace: Trace | None) -> None:
        scenario = experiment.scenario
        batching = experiment.batching
        self.traffic = Traffic(trace.crossing if trace else None)
        self.faults = FaultInjector(experiment)
        self.now = 0
        """The time of the latest event."""
        self.finished = 0
        """The time of the latest that told a node something new. Useless copies may land long after."""
        self.lag = 0.0
        self.behind_since: int | None = None
        self._experiment = experiment
        self._trace = trace
        self._scale = scenario.real_time.scale / SECOND if scenario.real_time else None
        self._env: simpy.Environment = simpy.Environment()
        self._post = Forwarder(experiment, self.traffic, self.faults, self._schedule)
        self._flights = {pair: spec.delay for pair, spec in experiment.routing.interconnects.items()}
        self._lookahead = min((link.least for link in experiment.routing.links.values()), default=LONGEST)
        # A step that ends exactly one latency on would take the first message of a window and leave the rest.
        self._lookahead -= batching.window > 1 and self._lookahead > 0
        specs = experiment.routing.interconnects
        if any(spec.generation and spec.generation.modes and ends[::-1] in specs for ends, spec in specs.items()):
            self._lookahead = 0  # both ends draw on one source, which serves them in order of time
        self._longest_step = batching.period * max(limits.IN_FLIGHT // 2 // batching.size, 1) or LONGEST
        self._limit, self._limited_by = experiment.time_limit
        self._under_way = 0
        # Measurements of entangled qubits must reach the broker in a fixed order. In a plain transfer the protocol
        # sees to that; otherwise the nodes take turns.
        self._concurrent = (
            experiment.routing.fixed_arrival
            and not (self.faults or scenario.backend.compiled or self._scale)
            and batching.timeout > max(self._flights.values(), default=0)
        )
        self._peers: dict[str, NodeClient] = {}

    def run(self, peers: Sequence[NodeClient], on_reply: Callable[[str, node_pb2.Reply], None]) -> None:
        """Drive one session until nothing is left to happen."""
        self._peers = {peer.name: peer for peer in peers}
        self.traffic.new_session()
        self._env = simpy.Environment(self.now)
        if self._scale:
            self._env = simpy.rt.RealtimeEnvironment(self.now, self._scale, strict=False)
        unread = collections.deque[tuple[str, node_pb2.Reply]]()

        def read_replies() -> None:
            while unread:
                on_reply(*unread.popleft())

        try:
            while stepped := self._step_real_time(peers) if self._scale else self._step(peers):
                read_replies()  # while the nodes work
                for peer in stepped:
                    self._keep_limit(peer.busy)
                    reply = peer.reply()
                    self._send_all(peer, reply)
                    unread.append((peer.name, reply))
                if self._scale:  # or else it would count as the next node's time
                    read_replies()
                self.traffic.delays.thin()
        finally:
            read_replies()
        self._finish(peers, on_reply)
        self.now = self.finished

    def _earliest(self, peers: Sequence[NodeClient]) -> float:
        due = min(peer.due for peer in peers)
        while (waiting := self._post.next) < math.inf and waiting <= min(due, self._env.peek()):
            self._post.forward()
        earliest = min(self._env.peek(), due)
        if LONGEST < earliest < math.inf:
            self._keep_limit(int(earliest))
        return earliest

    def _keep_limit(self, time: int) -> None:
        if time > self._limit:
            raise TimeLimitError(f"virtual time passed {format_time(self._limit)}, which is {self._limited_by}")

    def _step(self, peers: Sequence[NodeClient]) -> list[NodeClient]:
        ready: list[NodeClient] = []
        while not ready:  # a message may be delivered to a node that is paused
            if (earliest := self._earliest(peers)) == math.inf:
                return []
            horizon = min(int(earliest) + self._lookahead, self._limit if earliest <= self._limit else LONGEST)
            while self._env.peek() <= horizon:
                self._env.step()
            dues = {peer.name: peer.due for peer in peers}
            safe = self._safe(dues, horizon)
            ready = [peer for peer in peers if dues[peer.name] <= safe[peer.name]]
        ready.sort(key=lambda peer: dues[peer.name])
        stepped = ready if self._concurrent else ready[:1]
        for peer in stepped:
            due = int(dues[peer.name])
            # The sender goes half as far as it could, so that the receiver has its last step to work on meanwhile.
            reach = self._lookahead // 2 if self._concurrent and peer is peers[0] else self._lookahead
            peer.step(min(safe[peer.name], due + min(reach, self._longest_step)))
            self.now = max(self.now, due)
        return stepped

    def _safe(self, dues: Mapping[str, float], horizon: int) -> dict[str, int]:
        """Return how far each node can go before qubits might reach it."""
        safe = dict.fromkeys(dues, horizon)
        lowered = True
        while lowered:
            lowered = False
            for (source, target), flight in self._flights.items():
                if (soonest := min(dues[source], safe[source]) + flight) < safe[target]:
                    safe[target] = int(soonest)
                    lowered = True
        return safe

    def _step_real_time(self, peers: Sequence[NodeClient]) -> list[NodeClient]:
        env = self._env
        while (earliest := self._earliest(peers)) < math.inf:
            if earliest > env.now:
                env.timeout(earliest - env.now)
            while env.peek() <= earliest:
                env.step()  # sleeps until the wall clock has come this far
            peer = min(peers, key=lambda peer: peer.due)
            if peer.due <= earliest:
                now = max(self._wall_time(), int(earliest))
                if (lag := (now - earliest) * (self._scale or 0)) > _BEHIND and self.behind_since is None:
                    self.behind_since = int(earliest)
                self.lag = max(self.lag, lag)
                self.now = now
                peer.step(int(earliest), not_before=int(earliest))
                return [peer]
        return []

    def _wall_time(self) -> int:
        env = self._env
        assert isinstance(env, simpy.rt.RealtimeEnvironment)
        return int(env.env_start + (time.monotonic() - env.real_start) / env.factor)

    def _send_all(self, peer: NodeClient, reply: node_pb2.Reply) -> None:
        source = peer.name
        last = peer.began
        answered = self._wall_time() if self._scale else 0
        for event in reply.events:
            target = event.peer
            sent = event.time
            if not self._post.joins(source, target):
                raise peer.breach(f'it sent something to "{target}", which is no peer')
            event.peer = source
            if event.HasField("message"):
                if not last <= sent <= peer.until:
                    raise peer.breach("it sent a message out of order, or at a time outside its step")
                last = sent
                sent = max(sent, answered)
                if self._post.send(source, target, sent, event):
                    self.finished = max(self.finished, sent)
                if sent > self._limit and event.message.kind not in ("ack", "answer"):  # a late copy may be answered
                    self._keep_limit(sent)
                continue
            flight = self._flights.get((source, target))
            if flight is None or sent < peer.began + flight or not event.arrival.qubits:
                raise peer.breach(f"it sent {target} an empty event, or qubits that no interconnect can bring by then")
            self._post.attenuate(source, target, event.arrival)
            self._peers[target].deliver(sent, event)
            self.now = max(self.now, sent)
            self.traffic.entangled.add((source, target))
            kind = event.arrival.kind
            batch = event.arrival.batch
            self.traffic.log(Transmission(source, target, kind, batch, 0, sent - flight, sent, "qubits"))
        self.finished = max(self.finished, peer.busy, _last_record(reply))
        self.now = max(self.now, last, self.finished)
        for wait in reply.waits if self._trace else ():
            self._trace.wait(source, wait.label, wait.start, wait.end)  # type: ignore[union-attr]

    def _schedule(self, arrival: int, letter: Packet) -> None:
        self._env.timeout(arrival - self._env.now, letter).callbacks.append(self._arrive)
        self._under_way += 1
        if self._under_way > _FLOOD + 4 * self._experiment.batching.window:
            source, target = letter.ends
            raise RunError(
                f"the link from {source} to {target} is flooded; is protocol.timeout far below a round trip?"
            )

    def _arrive(self, timeout: simpy.Event) -> None:
        letter: Packet = timeout.value  # type: ignore[assignment]
        now = int(self._env.now)
        self._under_way -= 1
        self.now = max(self.now, now)
        news = self.traffic.first_to_arrive(letter.key) if letter.key else letter.remark != "copy"
        self._peers[letter.ends[1]].deliver(now, letter.event, news)

    def _finish(self, peers: Sequence[NodeClient], on_reply: Callable[[str, node_pb2.Reply], None]) -> None:
        self._post.check_links(self.now)
        blocked = list[str]()
        unread = list[str]()
        for peer in peers:
            peer.step(max(self.now, peer.until), finish=True)
            reply = peer.reply()
            on_reply(peer.name, reply)
            if not self._experiment.scenario.protocol.file:  # a bundled protocol holds its last records back
                self.finished = max(self.finished, _last_record(reply))
            blocked += [f"\n  {peer.name} waits for {_some(reply.blocked)}"] if reply.blocked else []
            unread += [f"\n  {peer.name} has not read {_some(reply.unread)}"] if reply.unread else []
        if blocked:
            dropped = self.traffic.fates.total()
            cause = f"\n  The link dropped {dropped} of {self.traffic.sent} messages." if dropped else ""
            lines = "".join([*blocked, *unread, cause])
            raise RunError(f"deadlock at virtual time {format_time(self.now)}: no message is under way{lines}")
