"""Feeding a cube's overpasses to a cluster, a little ahead of the day that is being finished."""

import uuid
from collections import defaultdict, deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from distributed import Client, Future, KilledWorker

from deepsthf.core.progress import Progress
from deepsthf.errors import OutputError, SkipNotice
from deepsthf.imagery.reader_protocol import SIMULATED_ATTRS, is_simulated
from deepsthf.inputs.history import with_history
from deepsthf.nn.precision import ATTRIBUTE, FULL
from deepsthf.pipeline.cube import fingerprints
from deepsthf.pipeline.cube.agenda import Agenda, DayOfWork, Entry
from deepsthf.pipeline.cube.grid_overpass import Outcome, grid_overpass
from deepsthf.pipeline.cube.lists_in_words import spans
from deepsthf.pipeline.cube.merge_day import merge_chunk
from deepsthf.pipeline.cube.overpass_tiles import SCENE_PRODUCT
from deepsthf.pipeline.cube.plan import Plan
from deepsthf.products.cube.commit import Cube
from deepsthf.products.cube.ledger import LeftOut, OverpassRecord

_CRASHED = "It crashed every worker. Download it again, or give the workers more memory."
_OFF_GRID = "It lies outside the cube's grid or box."


class Run:
    def __init__(self, cube: Cube, plan: Plan, agenda: Agenda, progress: Progress) -> None:
        self.cube, self.plan, self.agenda, self.progress = cube, plan, agenda, progress
        self.ledger = agenda.ledger
        self.failed = {p: why.reason for p, why in agenda.found.left_out.items() if why.is_skipped}
        self.off_grid: list[str] = []
        self.warnings: list[str] = []
        self.waiting = deque(agenda.work)
        self.count, self.total = 0, sum(len(day.entries) for day in agenda.work)
        self.added: list[str] = []  # the day of each new overpass
        self.redone: list[str] = []
        self._earlier_attrs = {} if cube.is_new else dict(cube.attrs)

    def work(self, client: Client) -> None:
        running: deque[tuple[DayOfWork, list[Future]]] = deque()
        self.progress("Overpasses", 0, self.total)
        try:
            while self.waiting or running:
                ahead = 4 * max(sum(client.nthreads().values()), 1)
                while self.waiting and sum(len(day[1]) for day in list(running)[1:]) < ahead:
                    work = self.waiting.popleft()
                    running.append((work, [self._submit(client, e) for e in work.entries]))
                self._finish(client, *running[0])
                running.popleft()
        finally:
            client.cancel([future for _, futures in running for future in futures])

    def _submit(self, client: Client, entry: Entry) -> Future:
        name = uuid.uuid4().hex
        return client.submit(
            grid_overpass,
            entry,
            self.plan,
            f"{self.cube.scratch}/{entry.key[:10]}/{name}",
            key=f"overpass-{name}",
            priority=len(self.waiting),
        )

    def _result(self, client: Client, entry: Entry, future: Future) -> Outcome:
        try:
            outcome: Outcome = future.result()
        except KilledWorker:
            rest = replace(entry, images=entry.images[1:], companions=entry.companions[1:])
            outcome = Outcome()
            if rest.images:
                outcome = self._result(client, rest, self._submit(client, rest))
            outcome.failures[str(entry.images[0].path)] = _CRASHED
        return outcome

    def _outcome(self, client: Client, entry: Entry, future: Future) -> Outcome:
        outcome = self._result(client, entry, future)
        for path, reason in outcome.failures.items():
            # Once a twin has served, there is no need to try the file again.
            stamp = fingerprints.stamp(Path(path)) if outcome.record else ""
            self.ledger.left_out[path] = LeftOut(reason, True, stamp)
        for path in outcome.off_grid:
            self.ledger.left_out[path] = LeftOut(_OFF_GRID, True, fingerprints.stamp(Path(path)))
        self.failed |= outcome.failures
        self.off_grid += outcome.off_grid
        self.warnings += [message for message in outcome.warnings if message not in self.warnings]
        self.count += 1
        self.progress("Overpasses", self.count, self.total)
        return outcome

    def _finish(self, client: Client, work: DayOfWork, futures: list[Future]) -> None:
        day, tasks = work.day, zip(work.entries, futures, strict=True)
        done = [(entry, self._outcome(client, entry, future)) for entry, future in tasks]
        if lost := [entry.images[0].name for entry, o in done if entry.replaces and not o.record]:
            message = (
                f"{day} is not redone, since it would lose {', '.join(lost)}. It stays as it is."
            )
            self.warnings.append(SkipNotice(message))
        elif new := {e.key: self._completed(e, o.record) for e, o in done if o.record}:
            outcomes = [outcome for _, outcome in done]
            totals = self._merge(client, work, outcomes)
            self._note_outcomes(outcomes)
            kept = {} if work.is_redone else self.ledger.days.get(day, {})
            self.ledger.days[day] = records = kept | new
            self.redone += [day] if work.is_redone else []
            self.added += [day for e, o in done if o.record and not e.replaces]
            self.cube.note(**self.ledger.attributes(), history=self._history())
            names = {key: record.image.name for key, record in records.items()}
            planned = [work.day for work in self.agenda.work]
            ledger = self.ledger.changes([day])
            self.cube.commit(day, totals, names, self.ledger.skipped(), ledger, planned)
        self.plan.store.remove(f"{self.cube.scratch}/{day}")

    def _completed(self, entry: Entry, record: OverpassRecord) -> OverpassRecord:
        """The worker's record of the values that it used, with the files that they are in."""
        conditions, time = self.agenda.conditions, entry.images[0].source.time
        assert time is not None
        if record.weather and record.image.kind != SCENE_PRODUCT:
            record.weather = conditions.weather(time, record.weather.values)
        if record.concentration and record.image.kind != SCENE_PRODUCT:
            record.concentration = conditions.concentration(time, record.concentration.values)
        self.agenda.note_twins(record, entry.images)
        return record

    def _merge(self, client: Client, work: DayOfWork, outcomes: list[Outcome]) -> np.ndarray:
        """Stage the day's chunks. Returns its totals."""
        slot = None if work.is_redone else self.cube.slot(work.day)
        pieces: dict[str, list[str]] = defaultdict(list)
        pieces |= {} if slot is None else {chunk: [] for chunk in self.cube.chunks(slot)}
        for chunk, key in (piece for outcome in outcomes for piece in outcome.pieces):
            pieces[chunk].append(key)
        merges = [
            client.submit(
                merge_chunk,
                chunk,
                keys,
                slot,
                self.cube.staging(work.day),
                self.plan,
                key=f"merge-{uuid.uuid4().hex}",
                priority=10**6,
            )
            for chunk, keys in sorted(pieces.items())
        ]
        try:
            # One by one: Ctrl-C in `client.gather` makes asyncio print a traceback.
            results = [merge.result() for merge in merges]
        except KilledWorker as error:
            raise OutputError(
                f"Workers keep dying while {work.day} is merged. Give them more memory, and run "
                "the same command again."
            ) from error
        self.cube.check_staged({key: size for _, sizes in results for key, size in sizes.items()})
        totals = sum((share for share, _ in results), np.zeros(len(self.cube.totals)))
        is_area = np.array(self.cube.totals) == "total_seen_area"
        if not totals[is_area].any():  # a day that saw nothing has an unknown heat loss
            totals[~is_area] = np.nan
        return totals

    def _note_outcomes(self, outcomes: list[Outcome]) -> None:
        if any(outcome.is_simulated for outcome in outcomes) and not is_simulated(self.cube.attrs):
            self.cube.note(**SIMULATED_ATTRS)
        # Days from before this was recorded ran in float32.
        unrecorded = FULL if self.ledger.days else "none"
        before = self.cube.attrs.get(ATTRIBUTE, unrecorded).split(", ")
        used = set(before).union(*(outcome.precisions for outcome in outcomes)) - {"none"}
        self.cube.note(**{ATTRIBUTE: ", ".join(sorted(used)) or "none"})

    def _history(self) -> str:
        """The history before this run, and one line for all that the run has done so far."""
        deeds = [f"redid {spans(self.redone)}"] if self.redone else []
        if self.added:
            count = "1 overpass" if len(self.added) == 1 else f"{len(self.added)} overpasses"
            deeds.append(f"added {count} on {spans(set(self.added))}")
        return with_history(
            self._earlier_attrs, f"daily {' and '.join(deeds) or 'updated the ledger'}"
        )

    def close(self, settings: dict[str, str]) -> None:
        """Store the rest of the ledger, and the `settings` that all days have now."""
        self.agenda.close()
        before = dict(self.cube.attrs)
        self.cube.note(**self.ledger.attributes(), **settings)
        self.cube.note_skipped(self.ledger.skipped())
        has_changed = self.cube.attrs != before
        if has_changed:
            self.cube.note(history=self._history())
        self.cube.store_notes(self.ledger.changes(self.ledger.days), has_changed)
