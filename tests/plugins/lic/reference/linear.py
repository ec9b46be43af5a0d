"""The linear model of docs/formats/lic-light.md, in plain Python."""

import bisect
import collections
import itertools

from tests.plugins.lic.reference.coding import ArithmeticDecoder, Fields, NumberModel, unfold

OWN = (0, -1), (0, -3), (-1, 1), (-1, -1), (-2, 1)
EARLIER_CHANNEL = (0, 0), (-1, 1), (-1, -1), (-2, 1)
SLICE_BEFORE = (0, 0), (0, 2), (-1, 1), (-1, -1), (1, 1)
MINOR_PLANE = (0, 0), (-1, 1)
ERROR_TAPS = (0, -1, 50, 32), (0, -2, 20, 0), (-1, 0, 50, 0), (-1, 1, 24, 30), (-2, 0, 20, 16)


def clamp(value, low, high):
    return min(max(value, low), high)


def signed(value, bits):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def groups(c, k):
    """Each is a plane, as (slices back, channel), and its pairs."""
    return [
        ((0, c), OWN),
        *(((0, earlier), EARLIER_CHANNEL) for earlier in range(min(c, 2))),
        *[((1, c), SLICE_BEFORE)] * (k >= 1),
        *[((1, c - 1), MINOR_PLANE)] * (k >= 1 and c >= 1),
        *[((2, c), MINOR_PLANE)] * (k == 2),
    ]


def read_tables(data, references, channels, context_counts):
    """The MED weight and the coefficients of each predictor, and the roots of each context."""
    coder, models = ArithmeticDecoder(data), [NumberModel(16, 256) for _ in range(9)]

    def residual(context):
        return unfold(models[context].decode(coder))

    predictors = {}
    for k, c in itertools.product(range(references + 1), range(channels)):
        med_weight, coefficients = residual(0), []
        for plane, pairs in groups(c, k):
            weights = [residual(0) for _ in range(2 * len(pairs) - 1)]
            coefficients += [1024 * (plane == (0, c)) - sum(weights), *weights]
        predictors[k, c] = med_weight, [signed(it, 16) for it in coefficients]

    rows, above, length = [], [0] * 65, 0
    for _ in range(sum(context_counts)):
        length = clamp(length + residual(1), 0, 65)
        root, p, q = [0] * 65, 4, 4
        for i in range(length):
            guess = min((2 * above[i] * p + q) // (2 * q), 63)
            root[i] = clamp(guess + residual(2 + guess.bit_length()), 0, 63)
            p, q = p // 2 + 8 * root[i] + 2, q // 2 + 8 * above[i] + 2
        rows.append(root)
        above = root
    coder.finish()
    return predictors, rows


def slot_ends(root):
    squares = sum(it * it for it in root)
    if squares == 0:
        return [0] + [1024] * 64
    excess = list(itertools.accumulate(max(1024 * it * it - squares, 0) for it in root))
    used = list(itertools.accumulate(int(it > 0) for it in root))
    spare, total = 1024 - used[-1], excess[-1]
    return [used[i] + (2 * excess[i] * spare + total) // (2 * total) for i in range(65)]


class Rans:
    def __init__(self, fields, lanes):
        self.fields = fields
        self.states = [int.from_bytes(fields.take(4), "little") for _ in range(lanes)]

    def _renormalised(self, lane, state):
        if state < 2**15:
            state = state << 16 | int.from_bytes(self.fields.take(2), "little")
        self.states[lane] = state

    def _bits(self, lane, count):
        state = self.states[lane]
        self._renormalised(lane, state >> count)
        return state % 2**count

    def _symbol(self, lane, ends):
        high, slot = divmod(self.states[lane], 1024)
        symbol = bisect.bisect_right(ends, slot)
        start = ends[symbol - 1] if symbol else 0
        self._renormalised(lane, (ends[symbol] - start) * high + slot - start)
        return symbol

    def _residual(self, lane, token):
        if token < 16:
            return token
        extra = (token >> 2) - 2
        return (4 + (token & 3)) << extra | self._bits(lane, extra)

    def batch(self, tables):
        symbols = [self._symbol(lane, ends) for lane, ends in enumerate(tables)]
        tokens = [it - 1 if it else self._bits(lane, 6) for lane, it in enumerate(symbols)]
        return [self._residual(lane, token) for lane, token in enumerate(tokens)]

    def finish(self):
        assert not self.fields.rest()
        assert set(self.states) == {2**15}


class Ring:
    def __init__(self):
        self.entries = collections.defaultdict(lambda: (0, 0))

    def get(self, d, y, down=0, right=0):
        return self.entries[(d + right + 2 * down) % 8, y + down]

    def put(self, d, rows, entries):
        padded = [entries[0]] * 8 + entries + [entries[-1]] * 8
        self.entries.update(((d % 8, y), it) for y, it in enumerate(padded, rows[0] - 8))


class Decoder:
    def __init__(self, payload, shape, bits):
        self.depth, self.height, self.width, self.channels = shape
        self.bits, self.half = bits, 2 ** (bits - 1)
        fields = Fields(payload)
        self.references, self.lanes, self.error_shift, *self.contexts = (
            fields.number() for _ in range(6)
        )
        self.spans = [(fields.number(), fields.number() + 1) for _ in range(self.channels)]
        counts = [count for _, count in self.spans]
        self.predictors, self.roots = read_tables(
            fields.sized(), self.references, self.channels, counts
        )
        rows = iter(self.roots)
        self.tables = [[slot_ends(next(rows)) for _ in range(count)] for count in counts]
        self.rans = Rans(fields, self.lanes)
        self.values, self.errors = collections.defaultdict(Ring), collections.defaultdict(Ring)
        self.samples = {}
        self.trace = []  # for each sample, a row as in the page's worked tile

    def run(self):
        for z in range(self.depth):
            k = min(z, self.references)
            for d in range(-3, self.width + 2 * (self.height - 1)):
                for back, c in itertools.product(range(1, k + 1), range(self.channels)):
                    self.store_values(z, back, c, d + 3)
                for c in range(self.channels):
                    self.decode_diagonal(z, k, c, d)
        self.rans.finish()

    def rows(self, d):
        return [y for y in range(self.height) if 0 <= d - 2 * y < self.width]

    def store_values(self, z, back, c, d):
        ring = self.values[back, c]
        if rows := self.rows(d):
            own = [self.samples[z - back, y, d - 2 * y, c] - self.half for y in rows]
            ring.put(d, rows, list(zip(own, [ring.get(d - 1, y)[0] for y in rows], strict=True)))

    def predict(self, k, c, d, y):
        med_weight, coefficients = self.predictors[k, c]
        taps = [
            tap
            for plane, pairs in groups(c, k)
            for pair in pairs
            for tap in self.values[plane].get(d, y, *pair)
        ]
        west, north, north_west = taps[0], taps[5], taps[6]
        med = clamp(west + north - north_west, min(west, north), max(west, north))
        total = sum(it * tap for it, tap in zip(coefficients, taps, strict=True))
        total += 1024 * self.half + med_weight * (med - west)
        return clamp(signed(total, 32), 0, 1024 * (2**self.bits - 1))

    def expect(self, c, d, y):
        total = 16 * (self.errors[c - 1].get(d, y) if c else self.errors[0].get(d, y, -1, -1))[0]
        for down, right, first, second in ERROR_TAPS:
            error, expected = self.errors[c].get(d, y, down, right)
            total += first * error + second * expected
        return min(total >> 8, 32767)

    def table(self, c, expected, prediction):
        level_bits, fraction_bits, extra_contexts = self.contexts
        n = (expected + 4).bit_length() - 1
        level = ((expected + 4) >> (n - level_bits)) + ((n - 3) << level_bits)
        fraction = min(prediction % 1024, 1023 - prediction % 1024) >> 9 - fraction_bits
        context = min(level << fraction_bits | fraction, level + extra_contexts)
        first, count = self.spans[c]
        return clamp(context - first, 0, count - 1)

    def decode_diagonal(self, z, k, c, d):
        rows, errors = self.rows(d), []
        for top in range(0, len(rows), self.lanes):
            batch = rows[top : top + self.lanes]
            inputs = [(self.expect(c, d, y), self.predict(k, c, d, y)) for y in batch]
            tables = [self.table(c, *it) for it in inputs]
            states = self.rans.states.copy()
            residuals = self.rans.batch([self.tables[c][it] for it in tables])
            for lane, y in enumerate(batch):
                (expected, prediction), residual = inputs[lane], residuals[lane]
                sign = -1 if prediction % 1024 >= 512 else 1
                sample = ((prediction + 512 >> 10) + sign * unfold(residual)) % 2**self.bits
                self.samples[z, y, d - 2 * y, c] = sample
                error = min(abs(1024 * sample - prediction) >> self.error_shift, 32767)
                errors.append((error, expected))
                steps = prediction, expected, tables[lane], states[lane], residual, sample, error
                self.trace.append([y, d - 2 * y, *steps])
        if rows:
            self.store_values(z, 0, c, d)
            self.errors[c].put(d, rows, errors)


def decode(payload, shape, bits):
    """The samples of a stack of (depth, height, width, channels), in C order."""
    depth, height, width, channels = shape
    tall = height > 8 * width
    decoder = Decoder(payload, (depth, width, height, channels) if tall else shape, bits)
    decoder.run()
    order = (1, 0, 2, 3) if channels >= 3 else (0, 1)
    return [
        decoder.samples[(z, x, y, order[c]) if tall else (z, y, x, order[c])]
        for z, y, x, c in itertools.product(*map(range, shape))
    ]
