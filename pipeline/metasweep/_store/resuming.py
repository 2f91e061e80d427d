"""Making a store ready for a job: creating it, or making sure that it holds the job's study."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from metasweep._cache.memo import MemoryMemo
from metasweep._compute.job import Job
from metasweep._errors import InputError
from metasweep._layout import FAILED, FLAGGED, GOOD, Layout
from metasweep._store import extension, staging
from metasweep._store.contents import RECORD, START_AGAIN, Record, publish, stored_layout
from metasweep._store.folder import Folder
from metasweep._store.identity import match, positions
from metasweep._store.opening import require_result
from metasweep._store.store import Store, Survey

_DIFFERENCES_SHOWN = 5
# Points that are computed again to recognise a study by its numbers, and how far they may be off.
_WITNESSES = 12
_ROUNDING, _ERROR_ESTIMATES = 1e-6, 3
# The same, to notice that a later release has corrected them.
_FEW_WITNESSES, _CORRECTED = 4, 1e-3


@dataclass(frozen=True)
class Ready:
    """A store and the job that fills it, which is cut into the store's blocks."""

    job: Job
    store: Store
    survey: Survey
    record: Record
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def prepare(job: Job, folder: Folder, overwrite: bool, extend: bool) -> Ready:
    """For the holder of the lock. A store that is refused is left as it is."""
    staging.recover(folder)
    if overwrite or not (record := Record.read(folder)):
        staging.create(folder, job.layout, overwrite)
        return _ready(job, folder)
    old = Store(folder, stored_layout(folder, record))
    found, notes = match(old.layout, job), tuple[str, ...]()
    differences = found.differences or list(_unlike_variables(old.layout, job.layout, record))
    if not differences and "study" not in record.attrs:
        unlike = _unlike_numbers(old, job, found.places, _WITNESSES, _ROUNDING)
        differences = [f"its attributes are lost, and {phrase}" for phrase in unlike]
        notes = ("the store had lost its attributes; a sample of its numbers is this study's, so they were restored",)
    if differences:
        more = [f"and {len(differences) - _DIFFERENCES_SHOWN:,} more"] * (len(differences) > _DIFFERENCES_SHOWN)
        listed = "".join(f"\n  {phrase}" for phrase in [*differences[:_DIFFERENCES_SHOWN], *more])
        raise InputError(f"{folder.location} holds a different study; {START_AGAIN}. The differences:{listed}")
    if changes := list(_grid_changes(old.layout, job.layout, found.places)):
        if not extend:
            raise InputError(
                f"{folder.location} holds a different study, all of whose points are in this one; run with --extend "
                f"(extend=True) to keep them and compute only the new ones, or {START_AGAIN}. The differences:"
                + "".join(f"\n  {phrase}" for phrase in changes)
            )
        old.repair()
        warnings = _corrections(old, job, found.places)
        return replace(_ready(extension.extend(old, job, found.places), folder), notes=notes, warnings=warnings)
    survey = old.repair()
    warnings = () if survey.done.all() else _corrections(old, job, found.places)
    job = job.fitted_to(old.layout)
    if notes or not (folder.read(RECORD) or survey.done.all()):
        attrs = job.layout.attrs if notes else record.attrs
        record = Record(attrs, list(old.layout.variables), unchecked=not survey.done.all())
        record.write(folder)
    root = folder.read_json(".zattrs")
    if lost := {key: value for key, value in record.attrs.items() if key not in root}:
        publish(folder, lost)
    return Ready(job, old, survey, record, notes, warnings)


def _ready(job: Job, folder: Folder) -> Ready:
    store = Store(folder, job.layout)
    return Ready(job, store, store.survey(), require_result(folder))


def _grid_changes(stored: Layout, wanted: Layout, places: dict[str, np.ndarray]) -> Iterator[str]:
    for axis, size in wanted.axes.items():
        if axis not in stored.axes:
            yield f"sweep.{axis} is a single value in the store and an axis now"
        elif stored.axes[axis] != size:
            yield f"sweep.{axis} has {stored.axes[axis]:,} values in the store and {size:,} now"
        elif (places[axis] != np.arange(size)).any():
            yield f"sweep.{axis} has its values in another order"
    if list(stored.axes) != [axis for axis in wanted.axes if axis in stored.axes]:
        yield "the axes of the sweep are in another order"


def _unlike_variables(stored: Layout, wanted: Layout, record: Record) -> Iterator[str]:
    """A store may lack the variables that later releases added to every result, but none that a study asks for."""
    for name, variable in wanted.variables.items():
        if name not in stored.variables:
            if name in record.variables or (variable.trailing and "study" not in record.attrs):
                yield f"the store has no variable {name}, or has it in other chunks"
            continue
        before = stored.variables[name]
        if before.dtype != variable.dtype or list(before.trailing) != list(variable.trailing):
            yield f"the variable {name} has another type or other dimensions in the store"
            continue
        for dim in variable.trailing.keys() - {"order"}:
            labels = wanted.coords[dim].values
            if dim not in stored.coords or positions(stored.coords[dim].values, labels).tolist() != [
                *range(len(labels))
            ]:
                yield f"the variable {name} has other labels along {dim} in the store"
    for name in stored.variables:
        if name not in wanted.variables:
            yield f"the store has the variable {name}, which this study does not give"


def _corrections(old: Store, job: Job, places: dict[str, np.ndarray]) -> tuple[str, ...]:
    """A warning if new points are to join those of another release, whose numbers this one does not give."""
    if (release := old.layout.attrs["metasweep_version"]) == job.layout.attrs["metasweep_version"]:
        return ()
    try:
        unlike = list(_unlike_numbers(old, job, places, _FEW_WITNESSES, _CORRECTED))
    except MemoryError:  # The workers may have more than this process.
        return ()
    return tuple(
        f"the store keeps points from metasweep {release} that this release computes otherwise: {phrase}; {START_AGAIN}"
        for phrase in unlike
    )


def _unlike_numbers(old: Store, job: Job, places: dict[str, np.ndarray], count: int, allowed: float) -> Iterator[str]:
    """Compute `count` stored points again, and name the first that is off by more than is `allowed`."""
    layout, memo = job.layout, MemoryMemo()
    for point in _witnesses(old, count):
        along = dict(zip(old.layout.axes, point, strict=True))
        index = [int(places[axis][along.get(axis, 0)]) for axis in layout.axes]
        corner = [place // chunk for place, chunk in zip(index, layout.chunks, strict=True)]
        block = int(np.ravel_multi_index(corner, layout.blocks_per_axis)) if corner else 0
        within = tuple(place % chunk for place, chunk in zip(index, layout.chunks, strict=True))
        wanted = np.zeros([part.stop - part.start for part in layout.region(block)], dtype=bool)
        wanted[within] = True
        fresh = job.compute(block, memo, wanted=wanted).arrays
        tolerance = allowed
        if "error_estimate" in old.layout.variables:
            estimates = [old.array("error_estimate")[point], fresh["error_estimate"][within]]
            tolerance += _ERROR_ESTIMATES * np.nansum(np.array(estimates))
        for name in ("reflectance", "transmittance"):
            before, now = np.asarray(old.array(name)[point]), fresh[name][within]
            if not np.allclose(before, now, rtol=0, atol=tolerance, equal_nan=True):
                worst = np.argmax(np.abs(before - now))
                where = "".join(
                    f", {axis} = {layout.coords[axis].values[i]}" for axis, i in zip(layout.axes, index, strict=True)
                )
                yield f"its {name} is {before[worst]:.7g} and not {now[worst]:.7g}{where}"
                return


def _witnesses(store: Store, count: int) -> list[tuple[int, ...]]:
    """Stored points from all over the grid: good ones, if there are any."""
    survey, random = store.survey(), np.random.default_rng(0)
    blocks = random.permutation([*np.flatnonzero(survey.done), *survey.partial]).astype(int).tolist()
    total = survey.total
    best = GOOD if total.good else FLAGGED if total.flagged else FAILED
    points: list[tuple[int, ...]] = []
    for block in blocks:
        region = store.layout.region(block)
        found = random.permutation(np.argwhere(np.asarray(store.array("status")[region]) == best))
        for point in found[: -(-count // len(blocks))]:
            points.append(tuple(part.start + int(i) for part, i in zip(region, point, strict=True)))
        if len(points) >= count:
            break
    return points
