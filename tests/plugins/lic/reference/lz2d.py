"""The 2-D LZ77 model of docs/formats/lic-light.md, in plain Python."""

import collections

from tests.plugins.lic.reference.coding import ArithmeticDecoder, SymbolModel, unfold


def hashed(value, bits):
    return value * 0x2545F4914F6CDD1D % 2**64 >> 64 - bits


class Decoder:
    def __init__(self, payload, shape, bits):
        self.height, self.width, self.channels = shape
        self.bits, self.coder = bits, ArithmeticDecoder(payload)
        self.models = collections.defaultdict(lambda: SymbolModel([1] * 32, 128))
        self.window = [0] * (self.width + 1)
        self.distances, self.ends = [self.width] * self.width, [0] * self.width
        self.last_distance, self.last_kind, self.tokens, self.literals = self.width, 0, 0, 0
        self.palette, self.order_2, self.order_1 = [0] * 1024, [0] * 4096, [0] * 4096
        #: For each token: the bytes read before it, its row, column and pattern, and its symbols.
        self.trace = []

    def symbol(self, *context):
        symbol = self.models[context].decode(self.coder)
        self.trace[-1].append(symbol)
        return symbol

    def integer(self, *context):
        symbol = self.symbol(*context)
        if symbol < 12:
            return symbol
        extra = symbol - 7 >> 1 if symbol < 31 else min(self.coder.bits(5), 24)
        return (3 - (symbol & 1) if symbol < 31 else 1) << extra | self.coder.bits(extra)

    def run(self):
        stop = (self.height + 1) * self.width + 1
        while len(self.window) < stop:
            self.token()
        assert len(self.window) == stop
        self.coder.finish()

    def token(self):
        window, width = self.window, self.width
        self.tokens += 1
        west, north, north_west = window[-1], window[-width], window[-width - 1]
        h2, h1 = hashed(west + hashed(north, 63), 12), hashed(west, 12)
        pattern = (west == north) + 2 * (north == north_west)
        pattern += 4 * (north == window[-max(width - 1, 1)]) + 8 * (west == north_west)
        pattern += 16 * (self.order_2[h2] in (west, north, 0))
        self.trace.append([self.coder.position, *divmod(len(window) - width - 1, width), pattern])
        mode, kind = divmod(self.symbol("token", self.last_kind, pattern), 9)
        self.last_kind = kind
        assert mode <= (2 if kind <= 4 else 0)
        if kind <= 4:
            self.match(kind, mode)
            return
        if kind == 8:
            colour = self.palette[self.literals % 1024] = self.literal(west, north, north_west)
            self.literals += 1
        elif kind == 7:
            colour = self.palette[self.palette_index(h1)]
        else:
            colour = self.order_2[h2] if kind == 5 else self.order_1[h1]
        self.order_2[h2] = self.order_1[h1] = colour
        window.append(colour)

    def match(self, kind, mode):
        x = (len(self.window) - 1) % self.width
        aligned = self.ends[x] - x
        length = aligned if mode == 1 else 1
        if mode == 2:
            length = 2 + self.integer("length", kind, min(max(aligned, 0).bit_length(), 7))
        if kind == 4:
            rows = self.integer("rows")
            distance = rows * self.width + unfold(self.integer("columns", rows == 0))
        else:
            distance = (1, self.width, self.distances[x], self.last_distance)[kind]
        assert length > 0
        assert 0 < distance <= len(self.window)
        for _ in range(length):
            self.window.append(self.window[-distance])
        for column in range(x, min(x + length, self.width)):
            self.ends[column] = x + length
            if kind >= 2:
                self.distances[column] = self.last_distance = distance

    def palette_index(self, h1):
        if self.literals <= 32:
            return self.symbol("low by west", h1 % 256)
        if self.tokens > 128 * self.literals:
            high = self.symbol("high by west", h1 % 128)
            return 32 * high + self.symbol("low by west", (h1 + high) % 256)
        high = self.symbol("high")
        return 32 * high + self.symbol("low", high)

    def literal(self, *neighbours):
        colour = correction = level = 0
        for c in range(self.channels):
            shift = self.bits * ((1, 0, 2, 3)[c] if self.channels >= 3 else c)
            w, n, nw = ((it >> shift) % 2**self.bits for it in neighbours)
            med = prediction = min(max(w + n - nw, min(w, n)), max(w, n))
            if self.channels >= 3 and c in (1, 2):
                prediction = min(max(med + correction, 0), 2**self.bits - 1)
            if c == 0:
                level = (abs(w - nw) + abs(n - nw)).bit_length()
            error = unfold(self.integer("literal", c, min(level, 9)))
            sample = (prediction + error) % 2**self.bits
            colour |= sample << shift
            correction = sample - med
            level = abs(error).bit_length() + (abs(correction).bit_length() >> 1 if c else 0)
        return colour


def decode(payload, shape, bits):
    """The samples of a tile of (height, width, channels), in C order."""
    decoder = Decoder(payload, shape, bits)
    decoder.run()
    pixels = decoder.window[shape[1] + 1 :]
    return [(pixel >> bits * c) % 2**bits for pixel in pixels for c in range(shape[2])]
