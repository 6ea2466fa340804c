"""What a target costs while there is nothing to follow: in a still scene, and long after it was lost."""

from collections.abc import Sequence

import numpy as np

from contour_tracker import State
from contour_tracker.arrays import Image, Mask
from tools.bench.contenders import Entry, Result
from tools.bench.table import print_table

TIMED, LOST_FOR, CSRT_FRAMES = 300, 900, 10  # frames, at 30 Hz
NOISE = 2  # grey levels


def bench_idle(entries: Sequence[Entry], clips: Sequence[tuple[list[Image], Mask]]) -> str:
    """Each clip's first frame is repeated with noise. Then it is followed by the clip before, played to and fro."""
    rng, units = np.random.default_rng(0), []
    still: list[list[Result]] = [[] for _ in entries]
    lost: list[list[Result]] = [[] for _ in entries]
    for number, (images, mask) in enumerate(clips):
        noisy = [rng.normal(images[0], NOISE).round().clip(0, 255).astype(np.uint8) for _ in range(30)]
        elsewhere = clips[number - 1][0] + clips[number - 1][0][::-1]
        for i, entry in enumerate(entries):
            still[i] += entry.run(_looped(noisy, 30 + TIMED), mask)[-TIMED:]
            lost[i] += entry.run([images[0], *_looped(elsewhere, LOST_FOR + TIMED)], mask)[-TIMED:]
        units += [result.seconds for result in Entry("CSRT").run(images[:CSRT_FRAMES], mask)[1:]]

    def figures(results: list[Result], state: State) -> list[str]:
        seconds, share = np.mean([(result.seconds, result.state is state) for result in results], axis=0)
        return [f"{seconds / np.mean(units):.2f}", f"{share:.0%}"]

    rows = [
        [entry.title, *figures(still[i], State.TRACKING), *figures(lost[i], State.LOST)]
        for i, entry in enumerate(entries)
    ]
    return print_table(["tracker", "still, of CSRT's time", "TRACKING", "lost, of CSRT's time", "LOST"], rows)


def _looped(images: Sequence[Image], count: int) -> list[Image]:
    return [images[number % len(images)] for number in range(count)]
