"""docs/formats/lic-coding.md in plain Python. Nothing in this folder imports the library."""

import bisect
import collections
import itertools


class Fields:
    def __init__(self, data):
        self.data, self.position = data, 0

    def take(self, count):
        self.position += count
        assert self.position <= len(self.data)
        return self.data[self.position - count : self.position]

    def byte(self):
        return self.take(1)[0]

    def number(self):
        byte = self.byte()
        return byte if byte < 128 else byte - 128 + (self.number() << 7)

    def sized(self):
        return self.take(self.number())

    def rest(self):
        return self.take(len(self.data) - self.position)


def unfold(number):
    return (number >> 1) ^ -(number & 1)


def level(magnitude):
    extra = (magnitude >> 2).bit_length()
    return min(2 * extra + (magnitude >> extra), 39)


class ArithmeticDecoder:
    def __init__(self, data):
        self.data, self.position = data, 0
        self.range, self.value = 2**56, self._next(7)

    def _next(self, count):
        self.position += count
        return int.from_bytes(self.data[self.position - count : self.position].ljust(count, b"\0"))

    def _renormalise(self):
        if self.range < 2**32:
            self.value = self.value << 24 | self._next(3)
            self.range <<= 24

    def bit(self, p):
        split = (self.range >> 16) * p
        bit = int(self.value < split)
        if bit:
            self.range = split
        else:
            self.value -= split
            self.range -= split
        self._renormalise()
        return bit

    def symbol(self, ends, k):
        unit = self.range >> k
        symbol = bisect.bisect_right(ends, min(self.value // unit, 2**k - 1))
        start = ends[symbol - 1] if symbol else 0
        self.range = unit * (ends[symbol] - start)
        self.value = min(self.value - unit * start, self.range - 1)
        self._renormalise()
        return symbol

    def bits(self, k):
        return self.symbol(range(1, 2**k + 1), k)

    def finish(self):
        assert 0 <= self.position - len(self.data) <= 7


class BitModel:
    def __init__(self, limit=255):
        self.q, self.n, self.limit = 2**21, 0, limit

    def decode(self, coder):
        bit = coder.bit(max(self.q >> 6, 1))
        self.q += (bit * (2**22 - 1) - self.q) * (2**17 // (2 * self.n + 3)) >> 16
        self.n = min(self.n + 1, self.limit)
        return bit


class SymbolModel:
    def __init__(self, weights, memory=512):
        self.movable, self.memory = 2**23 - len(weights), memory
        sums = list(itertools.accumulate(weights))
        self.ends = [it * self.movable // sums[-1] + i + 1 for i, it in enumerate(sums)]
        self.shift, self.countdown = 3, 8

    def decode(self, coder):
        symbol = coder.symbol(self.ends, 23)
        for i, end in enumerate(self.ends):
            target = i + 1 + (self.movable if i >= symbol else 0)
            self.ends[i] += (target - end) >> self.shift
        if 2**self.shift < self.memory:
            self.countdown -= 1
            if self.countdown == 0:
                self.shift += 1
                self.countdown = 2**self.shift
        return symbol


class NumberModel:
    def __init__(self, bits, memory=512, details=None):
        count = min(2**bits, max(4 * bits, 16))
        self.tokens = SymbolModel([4096 // (i + 4) for i in range(count)], memory)
        self.details = details

    def decode(self, coder):
        token = self.tokens.decode(coder)
        if token < 16:
            return token
        number, extra = 4 + (token & 3), (token >> 2) - 2
        if self.details:
            modelled = min(extra, 5)
            number = number << modelled | self.details[token].decode(coder) % 2**modelled
            extra -= modelled
        return number << extra | coder.bits(extra)


def detail_models(bits):
    return {
        token: SymbolModel([int(i < 2 ** ((token >> 2) - 2)) for i in range(32)], 1024)
        for token in range(16, 4 * bits)
    }


def read_list(coder, count):
    contexts = collections.defaultdict(lambda: [0, 0])

    def decide(*context):
        c = contexts[context]
        bit = coder.bit(65536 * (2 * c[1] + 1) // (2 * (c[0] + c[1] + 1)))
        c[bit] += 1
        if c[bit] > 1023:
            c[:] = c[0] >> 1, c[1] >> 1
        return bit

    integers, previous = [], 0
    for _ in range(count):
        length, v = 0, 1
        while length < 25 and decide("prefix", previous, length):
            length += 1
        for _ in range(length):
            v = 2 * v + decide("suffix", length, v if v < 4 else 0)
        integers.append(v - 1)
        previous = length
    return integers
