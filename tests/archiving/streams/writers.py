"""Plain bytes, and writers of each method: real ones, and our own that do all that is allowed."""

import heapq
import io
import itertools
import zlib

import numpy as np

from lic_formats.archiving.streams import Analyser, Replayer
from lic_formats.testing import sample_image


def plain_bytes(rng, size):
    """Stretches of residuals, text, runs and noise."""
    pieces = []
    while sum(map(len, pieces)) < size:
        count = rng.randint(1, max(size // 3, 1))
        words = [rng.randbytes(rng.randint(1, 9)) for _ in range(rng.randint(1, 40))]
        pieces.append(
            rng.choice(
                [
                    bytes(rng.choices(b"\0\0\0\1\1\xff\xff\2\xfe", k=count)),
                    b"".join(rng.choices(words, k=count // 4)),
                    rng.randbytes(1) * count,
                    rng.randbytes(count // 4),
                ]
            )
        )
    return b"".join(pieces)[:size]


def filtered(kind, side):
    """A picture's bytes, as PNG's Sub filter leaves them."""
    return np.diff(sample_image(kind, (side, side, 3)), axis=1).tobytes()


def by_zlib(plain, level=6, window=15, memory=8, strategy=zlib.Z_DEFAULT_STRATEGY):
    compressor = zlib.compressobj(level, zlib.DEFLATED, -window, memory, strategy)
    return compressor.compress(plain) + compressor.flush()


def by_any_zlib(rng, plain):
    settings = rng.randint(0, 9), zlib.DEFLATED, -rng.randint(9, 15), rng.randint(1, 9)
    compressor, stream = zlib.compressobj(*settings, rng.randint(0, 4)), b""
    for piece in cut(rng, plain, 3):
        stream += compressor.compress(piece) + compressor.flush(rng.choice([0, 0, 1, 2, 3, 5]))
    return stream + compressor.flush()


def cut(rng, data, most=5):
    ends = sorted(rng.randint(0, len(data)) for _ in range(rng.randint(0, most)))
    return [data[start:stop] for start, stop in itertools.pairwise([0, *ends, len(data)])]


def analysed(method, streams, **hints):
    """Each stream's plain bytes, and the corrections of all."""
    corrections = io.BytesIO()
    analyser = Analyser(corrections)
    plains = [b"".join(analyser.analyse(method, [it], **hints)) for it in streams]
    return plains, corrections.getvalue()


def replayed(method, plains, corrections):
    replayer = Replayer(io.BytesIO(corrections))
    return [b"".join(replayer.replay(method, [it])) for it in plains]


class Bits:
    """Deflate's bits, as a string of digits in the order of their writing."""

    def __init__(self):
        self.digits = ""

    def number(self, value, count):
        self.digits += f"{value:016b}"[::-1][:count]

    def pad(self, value):
        self.number(value, -len(self.digits) % 8)

    def bytes(self):
        return int(self.digits[::-1] or "0", 2).to_bytes(-(-len(self.digits) // 8), "little")


def _codes(lengths):
    codes, code, last = {}, 0, 0
    for length, symbol in sorted((it, symbol) for symbol, it in enumerate(lengths) if it):
        code <<= length - last
        codes[symbol], code, last = f"{code:0{length}b}", code + 1, length
    return codes


def _any_lengths(rng, used, size, longest):
    """A complete code for `used` and some more, which owes nothing to their frequencies."""
    symbols = list({*used, *rng.sample(range(size), rng.randint(2, 4))})
    leaves = [(0, 1), (0, 1)]
    while len(leaves) < len(symbols):
        _, depth = heapq.heappop(leaves)
        for _ in range(2):
            heapq.heappush(leaves, (rng.random() if depth + 1 < longest else 2, depth + 1))
    rng.shuffle(symbols)
    lengths = dict(zip(symbols, (depth for _, depth in leaves), strict=True))
    return [lengths.get(symbol, 0) for symbol in range(size)]


def _symbol(value, group):
    """The index, extra value and extra bits of a length less 3 (group 4) or a distance less 1."""
    extra = max((value // group).bit_length() - 1, 0)
    return group * extra + (value >> extra), value & ((1 << extra) - 1), extra


def _any_tokens(rng, plain, start, stop):
    """(symbol, extra, bits) in threes or alone: any match that is there, or none."""
    while start < stop:
        wanted = plain[start : min(start + rng.choice([3, 4, 9, 258, 258]), stop)]
        first = max(start - rng.choice([1, 9, 32768]), 0)
        found = rng.choice([plain.find, plain.rfind])(wanted, first, start + len(wanted) - 1)
        if len(wanted) < 3 or found < 0 or rng.random() < 0.1:
            yield (plain[start], 0, 0), None
            start += 1
            continue
        index, extra, bits = _symbol(len(wanted) - 3, 4)
        is_short_form = len(wanted) == 258 and rng.random() < 0.5
        length = (285, 0, 0) if is_short_form else (257 + index, extra, bits)
        yield length, _symbol(start - found - 1, 2)
        start += len(wanted)
    yield (256, 0, 0), None


def _any_header(rng, bits, literals, distances):
    lengths, runs, place = literals + distances, [], 0
    while place < len(lengths):
        value = lengths[place]
        same = len(list(itertools.takewhile(value.__eq__, lengths[place : place + 138])))
        kinds = [(value, 1, 1, 0)]
        kinds += [(16, 3, 6, 2)] * (place > 0 and lengths[place - 1] == value)
        kinds += [(17, 3, 10, 3), (18, 11, 138, 7)] * (value == 0)
        symbol, least, most, extra = rng.choice([it for it in kinds if it[1] <= same])
        count = rng.randint(least, min(most, same))
        runs.append((symbol, count - least, extra))
        place += count
    run_lengths = _any_lengths(rng, [it[0] for it in runs], 19, 7)
    order = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
    listed = _with_some_zeros(rng, [run_lengths[it] for it in order], 4)
    for value, count in (len(literals) - 257, 5), (len(distances) - 1, 5), (len(listed) - 4, 4):
        bits.number(value, count)
    for length in listed:
        bits.number(length, 3)
    codes = _codes(run_lengths)
    for symbol, extra, count in runs:
        bits.digits += codes[symbol]
        bits.number(extra, count)


def _with_some_zeros(rng, lengths, fewest):
    return lengths[: rng.randint(max(len(bytes(lengths).rstrip(b"\0")), fewest), len(lengths))]


def odd_deflate(rng, plain):
    """Any blocks, matches, codes, headers and padding."""
    bits, start, pieces = Bits(), 0, cut(rng, plain)
    for index, piece in enumerate(pieces):
        kind = rng.randint(len(piece) > 65535, 2)
        bits.number(kind << 1 | (index == len(pieces) - 1), 3)
        tokens = list(_any_tokens(rng, plain, start, start + len(piece))) if kind else []
        start += len(piece)
        literals, distances = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32
        if kind == 0:
            bits.pad(rng.getrandbits(7))
            bits.number(len(piece), 16)
            bits.number(len(piece) ^ 65535, 16)
            bits.digits += "".join(f"{byte:08b}"[::-1] for byte in piece)
        elif kind == 2:
            literals = _any_lengths(rng, [it[0] for it, _ in tokens], 286, 15)
            distances = _any_lengths(rng, [it[0] for _, it in tokens if it], 30, 15)
            listed = _with_some_zeros(rng, literals, 257), _with_some_zeros(rng, distances, 1)
            _any_header(rng, bits, *listed)
        alphabets = _codes(literals), _codes(distances)
        for token in tokens:
            for codes, (symbol, extra, count) in zip(alphabets, filter(None, token), strict=False):
                bits.digits += codes[symbol]
                bits.number(extra, count)
    bits.pad(rng.getrandbits(7))
    return bits.bytes()


def odd_lzw(rng, plain):
    """Clear codes anywhere or late, strings cut short, any padding, and perhaps no end code."""
    full, whim = rng.choice([300, 3836, 3837, 4500]), rng.choice([0, 0.002, 0.2])
    digits, table, cycle, position = [], {}, 0, 0

    def put(code):
        digits.append(f"{code:0{min((258 + cycle).bit_length(), 12)}b}")

    clears = rng.choice([0, 1, 1, 1, 2])
    while position < len(plain) or clears:
        if clears:
            put(256)
            table, cycle, clears = {}, 0, clears - 1
            continue
        length = 1
        while position + length < len(plain) and plain[position : position + length + 1] in table:
            length += 1
        length = rng.randint(1, length) if rng.random() < whim else length
        put(table.get(plain[position : position + length], plain[position]))
        if 258 + cycle < 4096:
            table.setdefault(plain[position : position + length + 1], 258 + cycle)
        position, cycle = position + length, cycle + 1
        clears = cycle == full or rng.random() < whim / 20
    if rng.random() < 0.7:
        put(257)
    stream = "".join(digits)
    stream += f"{rng.getrandbits(8):08b}"[: -len(stream) % 8]
    return int(stream or "0", 2).to_bytes(len(stream) // 8)


def odd_packbits(rng, plain):
    """Runs and strings of any length, and headers that do nothing."""
    stream, position = b"", 0
    while position < len(plain):
        piece = plain[position : position + rng.choice([1, 2, 3, 5, 127, 128, 128])]
        run = len(piece) - len(piece.lstrip(piece[:1]))
        if run > 1 and rng.random() < 0.8:
            stream, position = stream + bytes([257 - run, piece[0]]), position + run
        else:
            stream, position = stream + bytes([len(piece) - 1]) + piece, position + len(piece)
        stream += b"\x80" * (rng.random() < 0.05)
    return stream
