"""A decoder of the LOCO model that follows docs/formats/lic-loco.md, and nothing else."""

import statistics


class Bits:
    def __init__(self, payload):
        self.number, self.position = int.from_bytes(payload, "little"), 0

    def bits(self, count):
        self.position += count
        return self.number >> self.position - count & 2**count - 1

    def rice(self, k, b):
        q = 0
        while not self.bits(1) and q < 12:
            q += 1
        return (q << k) + self.bits(k) if q < 12 else self.bits(b)


class Pixels(list):
    def __init__(self, channels):
        self.zero = (0,) * channels

    def __getitem__(self, i):
        return super().__getitem__(i) if i >= 0 else self.zero


def decode(payload, shape, depth, piecewise, modes):
    """The pixels in raster order. Each run's modes are added to `modes`."""
    height, w, channels = shape
    source, p, n = Bits(payload), Pixels(channels), height * w
    means, former = [2 ** (j % 20 + 3) // 3 for j in range(80)], p.zero
    while (i := len(p)) < n:
        west = p[i - 1]
        if after_run := piecewise or west == p[i - w] == p[i - w - 1]:
            above = run(source, p, w, n, modes)
            if len(p) == n:
                break
            candidate, former = former if above == west else above, west
        if piecewise and source.bits(5) != 16:
            source.position -= 5
            p.append(candidate)
        else:
            p.append(regular(source, p, w, depth, means, after_run))
    assert -(-source.position // 8) == len(payload)
    return list(p)


def run(source, p, w, n, modes):
    west = p[len(p) - 1]
    while True:
        r = i = len(p)
        while r < min(i + w - 1, i + 1024, n) and p[r - w] in (p[r - w - 1], west):
            r += 1
        modes.append(m := source.rice(0, 0))
        if m <= 1:
            e = r + m * (1 - 2 * source.bits(m))
        elif m == 2:
            c = source.rice(2, 5)
            e = i + (c and 2 ** (c - 1) + source.bits(c - 1))
        elif m == 3:
            e = r + 1
        else:
            v = source.bits(m - 4)
            e = r + (2 ** (m - 5) + 1 + (v >> 1)) * (-1) ** v
        assert i <= e <= n
        p.extend([west] * (e - i))
        if m != 3:
            return p[(e if m == 2 else r) - w]


def regular(source, p, w, depth, means, after_run):
    i, channels = len(p), len(p.zero)
    near = p[i - 1], p[i - w], p[i - w - 1], p[i - w + (w > 1)]
    pixel, f = [0] * channels, 0
    for place, channel in enumerate((1, 0, 2, 3)[:channels] if channels >= 3 else range(channels)):
        less_green = channels >= 3 and channel in (0, 2)
        west, north, nw, ne = (it[channel] - (it[1] if less_green else 0) for it in near)
        activity = abs(west - nw) + abs(north - nw) + abs(ne - north) + (f >> 1)
        j = 20 * (place if channels > 1 else after_run) + (activity + 1).bit_length() - 1
        f = source.rice((means[j] >> 3 | 1).bit_length() - 1, depth) % 2**depth
        means[j] += f - (means[j] >> 3)
        sample = statistics.median([west, north, west + north - nw]) + (f >> 1 ^ -(f & 1))
        pixel[channel] = (sample + (pixel[1] if less_green else 0)) % 2**depth
    return tuple(pixel)
