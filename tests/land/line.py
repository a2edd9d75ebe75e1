"""Hammer lines made by formula, and their files as seismographs write them."""

import struct
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Gather, Shot, Survey, TimeAxis


@dataclass(frozen=True)
class Hammer:
    """Soil over rock, with a static at each station, ground roll, the air wave and noise."""

    interval: float = 2.0
    channels: int = 24
    shots: int = 7
    period: float = 0.012
    soil: float = 400.0
    rock: float = 1800.0
    noise: float = 0.05
    """As a share of the first arrival at the middle offset."""
    before: float = 0.0
    """Periods that are recorded before the shot."""
    late: tuple = ()
    """(shot index, seconds by which its arrivals are late)"""

    @property
    def survey(self):
        x = self.interval * np.arange(self.channels)
        places = (np.linspace(-1, self.channels - 1, self.shots).round() + 0.5) * self.interval
        receivers, channels = np.c_[x, 0 * x], np.arange(len(x)) + 1
        shots = (
            Shot(n, n + 1, (at, 0.0), receivers, "force", "vz", channels)
            for n, at in enumerate(places.tolist())
        )
        dt = self.period / 48
        samples = round((1.3 * x[-1] / self.soil + (6 + self.before) * self.period) / dt)
        return Survey(tuple(shots), TimeAxis(dt, samples, -self.before * self.period))

    def times(self, shot):
        def delay(x):
            thickness = self.interval * (1.5 + 0.4 * np.sin(x / (3 * self.interval)))
            return thickness * np.sqrt(self.soil**-2 - self.rock**-2)

        head = shot.offsets / self.rock + delay(shot.source[0]) + delay(shot.receivers[:, 0])
        return np.minimum(shot.offsets / self.soil, head)

    def read(self, index):
        shot, time = self.survey.shots[index], self.survey.time
        rng, x = np.random.default_rng(index), shot.offsets[:, None]

        def wave(onsets, period):
            phase = np.maximum(time.times - dict(self.late).get(index, 0) - onsets, 0) / period
            return -np.sin(2 * np.pi * phase) * phase * np.exp(1 - 1.3 * phase)

        near = self.interval * self.channels / 2 / (x + self.interval)
        traces = near**1.5 * wave(self.times(shot)[:, None], self.period)
        traces += 30 * near * wave(2.2 * x / self.soil + self.period / 2, 2.5 * self.period)
        traces += 0.2 * near * wave(x / 340, self.period / 8)
        noise = ndimage.gaussian_filter1d(rng.standard_normal(traces.shape), 3)
        return Gather(shot, time, (traces + self.noise * noise / noise.std()).astype(np.float32))


def seg2(traces, texts, common=(), order="<", code=4):
    """The bytes of a file. `texts` has each trace's strings; `traces` are as they are stored."""

    def strings(lines):
        coded = (line.encode() + b"\0" for line in lines)
        block = b"".join(struct.pack(order + "H", len(each) + 2) + each for each in coded) + b"\0\0"
        return block + bytes(-len(block) % 4)

    kind, room = order + {1: "i2", 2: "i4", 3: "u2", 4: "f4", 5: "f8"}[code], 4 * len(traces) + 8
    head = struct.pack(order + "4H6B", 0x3A55, 1, room, len(traces), 1, 0, 0, 1, 10, 0).ljust(
        32, b"\0"
    )
    body, pointers = strings(common), []
    for samples, lines in zip(traces, texts, strict=True):
        pointers.append(32 + room + len(body))
        data, text = np.asarray(samples).astype(kind).tobytes(), strings(lines)
        count = len(samples) * 4 // 5 if code == 3 else len(samples)
        fixed = struct.pack(order + "HHIIB", 0x4422, 32 + len(text), len(data), count, code)
        body += fixed.ljust(32, b"\0") + text + data
    return head + struct.pack(f"{order}{len(pointers)}I", *pointers).ljust(room, b"\0") + body


def write_seg2(folder, line):
    """With station numbers and no positions. Returns the files and the two tables of stations."""
    survey = line.survey
    for shot in survey.shots:
        common = f"SAMPLE_INTERVAL {survey.time.dt}", f"DELAY {survey.time.start}"
        texts = [
            (*common, f"RECEIVER_STATION_NUMBER {100 + n}", f"SOURCE_STATION_NUMBER {shot.number}")
            for n in shot.channels
        ]
        (folder / f"{shot.number}.dat").write_bytes(seg2(line.read(shot.index).traces, texts))
    rows = [(shot.number, shot.source[0], 0, 600) for shot in survey.shots]
    np.savetxt(folder / "shots.geo", rows, "%g")
    rows = [(101 + n, x, 0, 600) for n, x in enumerate(survey.shots[0].receivers[:, 0])]
    np.savetxt(folder / "receivers.geo", rows, "%g")
    return sorted(folder.glob("*.dat")), folder / "shots.geo", folder / "receivers.geo"
