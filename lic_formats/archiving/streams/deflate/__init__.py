"""Deflate (RFC 1951).

`reading` and `writing` turn bits into blocks and tokens, and back. `tokens` codes the tokens
against a `prediction` from the matches that `matching` finds, and `headers` the blocks' codes
against those that `huffman` builds. `writers` picks the search that is most like the writer's.
"""
