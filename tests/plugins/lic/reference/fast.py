"""docs/formats/lic-fast.md in plain Python. Each decoder returns the samples in raster order."""

import itertools
import zlib

from tests.plugins.lic.reference.coding import ArithmeticDecoder, Fields, read_list, unfold


def decode_med(payload, height, width, channels, bits, trace=None):
    fields = Fields(payload)
    transform = fields.number()
    wanted, kinds = height * width, channels
    if transform == 3:
        height, channels = -(-height // 8), 8
    levels, tokens = 9 if bits == 8 else 14, 2 * bits
    coder = ArithmeticDecoder(fields.sized())
    cluster_of = [0, *itertools.accumulate(read_list(coder, kinds * levels - 1))]
    roots = read_list(coder, (cluster_of[-1] + 1) * tokens**2)
    coder.finish()
    tables = [
        tans_table(frequencies(roots[at : at + tokens**2]))
        for at in range(0, len(roots), tokens**2)
    ]

    stream = iter([byte >> place & 1 for byte in fields.rest() for place in range(8)])

    def read(count):
        return sum(next(stream) << place for place in range(count))

    def residual(token):
        extra = max(token >> 1, 1) - 1
        return (token - 2 * extra) << extra | read(extra)

    def m(line, index):
        return min(line[index], 8191) if index >= 0 else 0

    while not read(1):
        pass
    states = [read(11) for _ in range(4)]
    row = width * channels
    pairs, distance = (height + 1) // 2 * row, -(-(96 + 2 * channels) // row) * row
    u, v = [], []
    for i in range(-(-pairs // 96) * 96):
        j = i - distance
        activity = m(u, j) + 2 * m(v, j) + sum(m(v, j + it * channels) for it in (-2, -1, 1, 2))
        context = i % kinds * levels + (activity + 4).bit_length() - 3
        state = states[i % 4]
        symbol, rank = tables[cluster_of[context]][state]
        count = 12 - rank.bit_length()
        states[i % 4] = (rank << count) - 2048 + read(count)
        u.append(residual(symbol // tokens))
        v.append(residual(symbol % tokens))
        if trace is not None:
            trace.append([i, state, symbol, rank, count, states[i % 4], u[i], v[i]])
    assert (states, list(stream)) == ([0, 0, 0, 0], [])

    upper, lower = {}, {}
    for i in range(pairs):
        west, north, north_west = i - channels, i - row, i - row - channels
        prediction = med(upper.get(west, 0), lower.get(north, 0), lower.get(north_west, 0))
        upper[i] = (prediction + unfold(u[i])) % 2**bits
        prediction = med(lower.get(west, 0), upper[i], upper.get(west, 0))
        lower[i] = (prediction + unfold(v[i])) % 2**bits
    samples = [(upper, lower)[y % 2][y // 2 * row + x] for y in range(height) for x in range(row)]
    if transform == 3:
        return [it for strip in range(8) for it in samples[strip::8]][:wanted]

    half = 2 ** (bits - 1)
    for at in range(0, len(samples) if transform else 0, channels):
        red, green, blue = samples[at : at + 3]
        if transform == 2:
            blue += (red >> 1) - half // 2
        samples[at] = (red + green - half) % 2**bits
        samples[at + 2] = (blue + green - half) % 2**bits
    return samples


def med(west, north, north_west):
    return sorted([west, north, west + north - north_west])[1]


def frequencies(roots):
    squares, spare = sum(w * w for w in roots), 2048 - sum(w > 0 for w in roots)
    sums = [0, *itertools.accumulate(max(2048 * w * w - squares, 0) for w in roots)]
    ends = [(2 * it * spare + sums[-1]) // (2 * sums[-1]) for it in sums]
    return [(w > 0) + ends[s + 1] - ends[s] for s, w in enumerate(roots)]


def tans_table(frequencies):
    listed = [symbol for symbol, count in enumerate(frequencies) for _ in range(count)]
    ranks = [itertools.count(it) for it in frequencies]
    symbols = [listed[1265 * state % 2048] for state in range(2048)]
    return [(symbol, next(ranks[symbol])) for symbol in symbols]


def colour_cache_streams(payload):
    fields = Fields(payload)
    sizes = [fields.number() for _ in range(4)]
    joined = Fields(zlib.decompress(fields.rest(), -15))
    streams = [joined.take(size) for size in sizes]
    assert not joined.rest()
    return streams


def decode_colour_cache(payload, height, width, channels, bits):
    streams = opcodes, lengths, distances, residuals = [*map(Fields, colour_cache_streams(payload))]
    size = channels * bits // 8
    pixels, cache, repeat = [bytes(size)] * (width + 1), [bytes(size)] * 251, 1
    while len(pixels) < width + 1 + height * width:
        opcode = opcodes.byte()
        if opcode < 251:
            pixels.append(cache[opcode])
        elif opcode == 251:
            pixel, carry = bytearray(), 0
            for k in range(size):
                error = residuals.byte() + carry
                pixel.append(
                    (error + pixels[-1][k] + pixels[-width][k] - pixels[-width - 1][k]) % 256
                )
                carry = error if size in (3, 4) and k < 2 else 0
            pixels.append(pixel)
            product = int.from_bytes(pixel, "little") * 0x2545F4914F6CDD1D % 2**64
            cache[(product >> 32) * 251 >> 32] = pixel
        else:
            if opcode == 255:
                repeat = distances.number() + 1
            for _ in range(lengths.number() + 1):
                pixels.append(pixels[-{252: 1, 253: width}.get(opcode, repeat)])
    assert not any(stream.rest() for stream in streams)
    data, step = b"".join(pixels[width + 1 :]), bits // 8
    return [int.from_bytes(data[at : at + step], "little") for at in range(0, len(data), step)]
