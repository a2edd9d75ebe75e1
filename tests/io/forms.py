"""Writes SEG-Y and SU byte by byte, in any form, without the package's own writer."""

import struct

import numpy as np

# Name to byte (from 1) and struct code, with the names of Seismic Unix.
FIELDS = {
    "fldr": (9, "i"),
    "tracf": (13, "i"),
    "cdp": (21, "i"),
    "trid": (29, "h"),
    "offset": (37, "i"),
    "gelev": (41, "i"),
    "selev": (45, "i"),
    "sdepth": (49, "i"),
    "scalel": (69, "h"),
    "scalco": (71, "h"),
    "sx": (73, "i"),
    "sy": (77, "i"),
    "gx": (81, "i"),
    "gy": (85, "i"),
    "counit": (89, "h"),
    "delay": (109, "h"),
    "ns": (115, "H"),
    "dt": (117, "H"),
    "weight": (169, "h"),
    "cdpx": (181, "i"),
    "cdpy": (185, "i"),
    "inline": (189, "i"),
    "crossline": (193, "i"),
    "scalt": (215, "h"),
}
NUMPY = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
SIGNED_FORMATS = (1, 2, 3, 4, 5, 6, 7, 8, 9)
UNSIGNED_FORMATS = (10, 11, 12, 15, 16)


def ibm(values, shift=0):
    """IBM floats; `shift` leaves that many leading hexadecimal digits zero."""
    values = np.asarray(values, float)
    exponent = -(-np.frexp(values)[1] // 4) + shift
    fraction = (np.abs(values) / 16.0**exponent * 2**24).astype(np.int64)
    return np.where(
        values == 0, 0, (values < 0) << 31 | (exponent + 64).astype(int) << 24 | fraction
    )


def encode(values, code, order):
    if code == 1:
        return ibm(values).astype(order + "u4").tobytes()
    if code == 4:  # with a gain of 2 ** -2
        words = 2 << 16 | (np.asarray(values) < 0) << 15 | np.abs(4 * values).astype(int)
        return words.astype(order + "u4").tobytes()
    if code in (7, 15):
        endian = "big" if order == ">" else "little"
        return b"".join(int(v).to_bytes(3, endian, signed=code == 7) for v in values)
    return np.asarray(values).astype(order + NUMPY[code]).tobytes()


def pack(size, fields, order):
    """Keys are names, or (byte, struct code)."""
    header = bytearray(size)
    for key, value in fields.items():
        byte, kind = FIELDS.get(key, key)
        struct.pack_into(
            order + kind, header, byte - 1, value if kind[-1] in "fds" else round(value)
        )
    return bytes(header)


def write(path, traces, *, su=False, order=">", code=5, dt=4000, binary=(), stanzas=(), extra=0):
    """`traces` are (header fields, samples or their bytes); `binary` overrides the file header."""
    content = bytearray()
    if not su:
        first = len(traces[0][1])
        fields = {(3217, "H"): dt, (3221, "H"): first % 2**16, (3225, "H"): code, **dict(binary)}
        content += "C 1 A TEST".ljust(3200).encode("cp037") + pack(3600, fields, order)[3200:]
        content += b"".join(stanza.ljust(3200).encode() for stanza in stanzas)
    for fields, samples in traces:
        content += pack(240 * (1 + extra), {"ns": len(samples), "dt": dt, **fields}, order)
        content += samples if isinstance(samples, bytes) else encode(samples, code, order)
    path.write_bytes(content)
    return path


def line(shots=2, receivers=3, samples=20, **fields):
    """Sources at 100, 200, … and 10 m deep; receivers at 10, 20, … and 15 m deep."""
    values = np.random.default_rng(0).integers(1, 100, (shots, receivers, samples))
    return [
        (
            {"fldr": s + 1, "tracf": r + 1, "sx": 100 * (s + 1), "gx": 10 * (r + 1)}
            | {"sdepth": 10, "gelev": -15}
            | fields,
            values[s, r].astype(float),
        )
        for s in range(shots)
        for r in range(receivers)
    ]


def samples_of(traces):
    return np.array([samples for _, samples in traces])
