"""The destination: reports in; packets and the outcome of every frame out."""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from typing import TypeAlias

from cafrelay.nodes.alignment import Correction, Fuser
from cafrelay.nodes.recovery import Fate, Packet, Recovery
from cafrelay.nodes.report import Report, Status
from cafrelay.nodes.timeline import Position, Timeline
from cafrelay.phy.fading import MAX_RELAYS, check_relays

# A relay with this many reports waiting for the others is asked to pause. At twice as many, the
# oldest frames are closed without them. Reports are 1 to 9 kB.
MAX_AHEAD = 8192
# A longer jump in the frame number is taken as a break in the experiment, not as outage.
_LONGEST_GAP = 100_000
# Relays whose strategy is changed while they run disagree on their sets for fewer frames than this.
_DISAGREEING_FRAMES = 50


@dataclass(frozen=True)
class Outcome:
    """The end of a frame. Outcomes come in the order of the frames, with none left out."""

    frame: int
    fate: Fate
    reports: tuple[Report, ...] = ()
    payloads: dict[int, bytes | None] = field(default_factory=dict)  # by transmitter; None is idle


Event: TypeAlias = Packet | Outcome | Correction


class Destination:
    """Joins the relays' equations by frame number and solves them.

    A `Packet` is returned as soon as it can be solved. A frame's `Outcome` follows when each of
    the `relays` has reported on it, gone past it or ended. More relays may join. With `steer`, it
    also returns each `Correction` for a `Follower`.
    """

    def __init__(self, relays: int = 2, steer: bool = False) -> None:
        self.relays = check_relays(relays)
        self.fates: Counter[Fate] = Counter()
        self.late = 0  # reports that came twice, or after their frame was closed
        self.rejected = 0  # solutions that failed their CRC
        self.heard: set[int] = set()  # transmitters
        self._fuser = Fuser(relays) if steer else None
        self._agreed, self._disagreeing = False, 0
        self._timeline = Timeline()
        self._pending: dict[Position, Recovery] = {}
        self._order: list[Position] = []  # a heap of the same positions
        self._closed: Position | None = None
        self._progress: dict[int, Position] = {}
        self._waiting: Counter[int] = Counter()
        self._ended: set[int] = set()
        self._losses: list[tuple[Position | None, Position]] = []  # open ranges
        self._lost_since: dict[int, Position | None] = {}  # by relay
        self._restarted: set[int] = set()

    @property
    def ended(self) -> frozenset[int]:
        """The relays that have ended."""
        return frozenset(self._ended)

    @property
    def finished(self) -> bool:
        """Whether every relay has ended."""
        return len(self._ended) >= self.relays and self._ended.issuperset(self._progress)

    @property
    def sets_differ(self) -> bool:
        """Whether relays split by different sets, which voids the guarantee of full rank."""
        return self._disagreeing > self._agreed * _DISAGREEING_FRAMES

    @property
    def pending(self) -> int:
        """Frames that some relay has reported on, and that wait for another."""
        return len(self._order)

    def is_ahead(self, relay: int) -> bool:
        """Whether this relay should pause until the others catch up."""
        return self._waiting[relay] >= MAX_AHEAD

    def receive(self, report: Report, after_loss: bool = False) -> list[Event]:
        """Take one report. `after_loss` says that the backhaul lost some just before it."""
        corrections = self._fuser.add(report) if self._fuser else []
        if report.status is Status.UNALIGNED:
            return [*corrections]
        relay, previous = report.relay, self._progress.get(report.relay)
        if relay in self._restarted:
            self._restarted.remove(relay)
            previous = None
        position = self._timeline.place(report, previous)
        self._progress[relay] = max(position, previous or position)
        self._ended.discard(relay)
        self.heard.update(stamp.transmitter for stamp in report.stamps)
        if after_loss or relay in self._lost_since:
            self._losses.append((self._lost_since.pop(relay, previous), position))
        recovery = self._pending.get(position)
        if relay in recovery.reports if recovery else self._closed and position <= self._closed:
            self.late += 1
            return [*corrections]
        if recovery is None:
            recovery = self._pending[position] = Recovery()
            heapq.heappush(self._order, position)
        self._waiting[relay] += 1
        if sets := {other.sets for other in recovery.reports.values() if report.sets} - {0}:
            self._agreed |= sets == {report.sets}
            self._disagreeing = 0 if sets == {report.sets} else self._disagreeing + 1
        return [*corrections, *recovery.add(report), *self._close_passed()]

    def restart(self, relay: int) -> None:
        """Note that a relay has started again. If it replays its input, that is no new run."""
        self._restarted.add(relay)
        self._ended.discard(relay)
        self._lost_since.setdefault(relay, self._progress.get(relay))

    def end(self, relay: int, after_loss: bool = False) -> list[Event]:
        """Note that a relay will send no more. `after_loss` says that its last reports are lost."""
        self._ended.add(relay)
        if after_loss:
            self._lost_since.setdefault(relay, self._progress.get(relay))
        return self._close_passed()

    def stop_waiting(self, after_loss: bool) -> list[Event]:
        """Close the frames that wait only for relays which have not reported at all.

        `after_loss` says that those never connected, and so may well have heard them.
        """
        absent = sorted(set(range(1, MAX_RELAYS + 1)) - self._ended - self._progress.keys())
        missing = max(0, self.relays - (MAX_RELAYS - len(absent)))
        return [event for relay in absent[:missing] for event in self.end(relay, after_loss)]

    def flush(self) -> list[Event]:
        """Close every frame that still waits for a relay."""
        return [outcome for _ in range(len(self._order)) for outcome in self._close_oldest()]

    def _close_passed(self) -> list[Event]:
        everyone = len(self._ended | self._progress.keys()) >= self.relays
        running = [at for relay, at in self._progress.items() if relay not in self._ended]
        outcomes: list[Event] = []
        while self._order and (
            (everyone and all(self._order[0] <= at for at in running))
            or len(self._order) > 2 * MAX_AHEAD
        ):
            outcomes += self._close_oldest()
        return outcomes

    def _close_oldest(self) -> list[Outcome]:
        position, last = heapq.heappop(self._order), self._closed
        unheard = range(0)
        if last and last.epoch == position.epoch and position.frame - last.frame < _LONGEST_GAP:
            unheard = range(last.frame + 1, position.frame)
        outcomes = [self._close(position._replace(frame=frame), Recovery()) for frame in unheard]
        return [*outcomes, self._close(position, self._pending.pop(position))]

    def _close(self, position: Position, recovery: Recovery) -> Outcome:
        self._closed = position
        self._losses = [(start, end) for start, end in self._losses if position < end]
        starts = *(start for start, _ in self._losses), *self._lost_since.values()
        lost = any(not start or start < position for start in starts)
        fate = recovery.fate(self.relays, lost)
        self.fates[fate] += 1
        self.rejected += recovery.rejected
        for relay in recovery.reports:
            self._waiting[relay] -= 1
        reports = tuple(recovery.reports[relay] for relay in sorted(recovery.reports))
        return Outcome(position.frame, fate, reports, recovery.payloads)
