"""Records under random mishaps, and looks for every slice that `append` accepted.

``python -m tests.arrays.soak FOLDER RUNS [FIRST_SEED]`` forks each run from this warm process, and
lets it end as a program does. A seed fixes the mishaps, but not the very moment of a signal.
"""

import contextlib
import gc
import mmap
import os
import random
import resource
import shutil
import signal
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import imageio.v2 as v2
import numpy as np

import lic_formats

NOISE = np.random.default_rng(0).integers(0, 1 << 16, (300, 300))
#: Side, dtype, bits of noise and the most slices. Large slices go to the workers.
KINDS = [(8, "u1", 3, 150)] * 3 + [(40, "u2", 16, 70), (24, "f4", 5, 50), (300, "u2", 6, 12)]
SIGNALS = {
    "Ctrl-C": signal.SIGINT,
    "handler closes": signal.SIGTERM,
    "handler exits": signal.SIGHUP,
    "caught timeout": signal.SIGUSR1,
    "kill after flush": signal.SIGKILL,
}
MISHAPS = [*SIGNALS, "Ctrl-C", "Ctrl-C", "fork", "exception", "full disk", "full disk"]
STYLES = ["with", "with", "with", "left open", "dropped in a cycle", "imageio", "appending"]
ACCEPTED, FLUSHED, READY = range(3)


class Plan(NamedTuple):
    kind: tuple
    style: str
    options: dict
    #: Each comes after so many slices.
    mishaps: list
    room: int


def plan_for(seed):
    rng = random.Random(seed)
    kind, style = rng.choice(KINDS), rng.choice(STYLES)
    options = {"effort": "fast", "threads": rng.choice([1, 2])}
    options["tile_depth"] = rng.choice([None, None, 1, 5])
    mishaps = [(rng.randrange(1, kind[3]), it) for it in rng.sample(MISHAPS, rng.randint(1, 3))]
    if style == "imageio":  # It has no flush and no length, and records from its second frame.
        lacking = "kill after flush", "caught timeout"
        mishaps = [(max(at, 2), it) for at, it in mishaps if it not in lacking]
    size = plane(kind, 0).nbytes
    return Plan(
        kind, style, options, sorted(mishaps), 9000 + rng.randrange(3 * size, size * kind[3])
    )


def plane(kind, number):
    side, dtype, bits, _ = kind
    samples = np.roll(NOISE[:side, :side], number) % (1 << bits) + number
    return samples.astype(dtype)


def record(plan, path, state):
    """The program under test."""
    out, may_time_out = None, [False]

    def time_out(*_):
        if may_time_out.pop():
            may_time_out.append(False)
            raise TimeoutError
        may_time_out.append(False)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: out is None or out.close())
    signal.signal(signal.SIGHUP, lambda *_: sys.exit(1))
    signal.signal(signal.SIGUSR1, time_out)
    if any(it == "full disk" for _, it in plan.mishaps):
        resource.setrlimit(resource.RLIMIT_FSIZE, (plan.room, plan.room))
    if plan.style == "imageio":
        out = v2.get_writer(path, **plan.options)
    else:
        out = lic_formats.create_array(path, append=plan.style == "appending", **plan.options)
    append = out.append_data if plan.style == "imageio" else out.append
    state[READY], buffer, mishaps = 1, plane(plan.kind, 0), list(plan.mishaps)
    is_managed = plan.style not in ("left open", "dropped in a cycle")
    if plan.style == "left open":
        sys.recording = out
    elif plan.style == "dropped in a cycle":
        out.itself = out
    with out if is_managed else contextlib.nullcontext():
        while (number := int(state[ACCEPTED])) < plan.kind[3]:
            buffer[...] = plane(plan.kind, number)
            try:
                may_time_out[0] = True
                append(buffer)
                may_time_out[0] = False
                state[ACCEPTED] = number + 1
            except TimeoutError:
                state[ACCEPTED] = len(out)
            while mishaps and mishaps[0][0] <= state[ACCEPTED]:
                befall(mishaps.pop(0)[1], out, append, buffer, state)
    out = append = None
    gc.collect()


def befall(mishap, out, append, buffer, state):
    if mishap == "exception":
        raise RuntimeError("the camera is gone")
    if mishap == "kill after flush":
        out.flush()
        state[FLUSHED] = state[ACCEPTED]
    if mishap == "fork" and not os.fork():
        with contextlib.suppress(lic_formats.UsageError):
            if state[ACCEPTED] % 2:
                append(~buffer.view("u1"))
                out.close()
        sys.exit()


def disturb(plan, child, state, alive, rng):
    """Send the plan's signals, and wait for the run and its own children. True if it was killed."""
    give_up, is_killed = time.monotonic() + 120, False

    def lives():
        with contextlib.suppress(BlockingIOError):
            return bool(os.read(alive, 1))
        if time.monotonic() > give_up:
            os.kill(child, signal.SIGKILL)
            raise AssertionError("it hangs")
        return True

    for at, mishap in plan.mishaps:
        if mishap in SIGNALS:
            counter = FLUSHED if mishap == "kill after flush" else ACCEPTED
            while (not state[READY] or state[counter] < at) and lives():
                time.sleep(0.0002)
            time.sleep(rng.random() * 0.0005)
            os.kill(child, SIGNALS[mishap])
            is_killed |= mishap == "kill after flush"
    while lives():
        time.sleep(0.002)
    return os.waitpid(child, 0)[1] == signal.SIGKILL and is_killed


def check(plan, path, state, was_killed):
    """Returns where the slices were found."""
    wanted = int(state[FLUSHED if was_killed else ACCEPTED])
    recordings = list(path.parent.glob("*.recording"))
    if not wanted:
        return "nothing was accepted"
    assert len(recordings) + path.exists() <= 1 + (plan.style == "appending"), "too many files"
    found = recordings[0] if recordings else path
    try:
        array, place = lic_formats.open_array(found), "recording" if recordings else "path"
    except lic_formats.DamagedFileError:
        assert was_killed or is_interrupted_twice(plan), "it has no index"
        array, place = lic_formats.open_array(found, salvage=True), "recording without an index"
    with array:
        slices = array[...].reshape(-1, plan.kind[0], plan.kind[0])
    assert wanted <= len(slices) <= state[ACCEPTED] + 1, f"{len(slices)} of {wanted} slices"
    for number in range(wanted if was_killed else len(slices)):
        assert slices[number].tobytes() == plane(plan.kind, number).tobytes(), f"slice {number}"
    return place


def is_interrupted_twice(plan):
    """The second exception may cut short the handling of the first."""
    return (
        sum(it in ("Ctrl-C", "handler exits", "exception", "full disk") for _, it in plan.mishaps)
        > 1
    )


def warm_up(folder):
    for kind in set(KINDS):
        for depth in 1, 5:
            planes = [plane(kind, it) for it in range(6)]
            with lic_formats.create_array(folder / "a.lic", effort="fast", tile_depth=depth) as out:
                list(map(out.append, planes))
            lic_formats.imread(folder / "a.lic")
    with v2.get_writer(folder / "a.lic", effort="fast") as writer:
        list(map(writer.append_data, planes))
    gc.freeze()  # A run's end then takes less time.


def main(folder, runs, first=0):
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", lic_formats.FallbackWarning)
    warm_up(folder := Path(folder))
    state, outcomes = np.frombuffer(mmap.mmap(-1, 24), np.int64), Counter()
    for seed in range(int(first), int(first) + int(runs)):
        plan, path, state[:] = plan_for(seed), folder / str(seed) / "run.lic", 0
        path.parent.mkdir()
        if plan.style == "appending":
            lic_formats.imwrite(path, plane(plan.kind, 0)[None], effort="fast")
            state[ACCEPTED] = 1
        alive, living = os.pipe()
        if not (child := os.fork()):
            os.dup2(os.open(path.parent / "errors", os.O_WRONLY | os.O_CREAT), 2)
            return record(plan, path, state)
        os.close(living)
        os.set_blocking(alive, False)
        try:
            was_killed = disturb(plan, child, state, alive, random.Random(seed))
            outcomes[check(plan, path, state, was_killed)] += 1
            outcomes["slices"] += int(state[FLUSHED if was_killed else ACCEPTED])
            shutil.rmtree(path.parent)
        except Exception as error:
            outcomes["lost"] += 1
            print(f"seed {seed}: {error!r} {plan}", flush=True)
        os.close(alive)
    print(f"{outcomes.pop('lost', 0)} lost in {runs} runs: {dict(outcomes)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
