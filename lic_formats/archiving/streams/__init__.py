"""Compressed streams as their plain bytes and a few corrections, and back to the very same bytes.

An *analysis* decompresses a stream, and notes where its writer did not do as we predict. A
*replay* compresses the plain bytes by the same prediction and those *corrections*. The format of
the corrections is in docs/archive-streams.md. It is released, and every constant of the prediction
and the models is part of it: only `deflate.writers`, and when it is asked, may change.

>>> import io, zlib
>>> stream = zlib.compress(b"to be or not to be " * 99, wbits=-15)
>>> corrections = io.BytesIO()
>>> plain = list(Analyser(corrections).analyse(Method.DEFLATE, [stream]))
>>> replayer = Replayer(io.BytesIO(corrections.getvalue()))
>>> b"".join(replayer.replay(Method.DEFLATE, plain)) == stream
True
"""

from lic_formats.archiving.streams.interface import Method, StreamError
from lic_formats.archiving.streams.records import Analyser, Mark, Replayer

__all__ = ["Analyser", "Mark", "Method", "Replayer", "StreamError"]
