"""The quick way to write and read frames agrees with protobuf's own."""

import numpy as np
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given
from hypothesis import strategies as st

from dsgt_core.errors import ProtocolError
from dsgt_proto.codec import encode
from dsgt_proto.framing import read_frame, write_frame
from dsgt_proto.v1 import dsgt_pb2 as pb

HEAD = {"run": "abc", "epoch": 2, "round": 300, "chunk": 1, "mixed": 7}


@pytest.mark.parametrize("size", [1, 2**14 - 1, 2**14, 2**14 + 1, 2**21 - 5, 2**21 - 4, 2**21])
def test_either_side_may_be_a_plain_protobuf_library(size):
    rows = np.random.default_rng(0).integers(256, size=(1, 1, 2 * size), dtype=np.uint8)[..., ::2]
    plain, quick = pb.Frame(**HEAD, rows=encode(rows)), write_frame(pb.Frame(**HEAD), rows)
    assert pb.Frame.FromString(quick) == plain
    for content in (quick, plain.SerializeToString()):
        frame, data = read_frame(content)
        frame.rows.data = bytes(data)
        assert frame == plain


@given(st.integers(0, 7), st.integers(0, 255), st.integers(2**14, 2**15 + 60))
def test_a_damaged_frame_reads_as_protobuf_reads_it(place, value, length):
    content = bytearray(write_frame(pb.Frame(**HEAD), np.ones((2, 1, 2**11))))
    content[place] = value
    content = bytes(content[:length])
    try:
        frame, data = read_frame(content)
    except ProtocolError:
        with pytest.raises(DecodeError):
            pb.Frame.FromString(content)
    else:
        frame.rows.data = bytes(data)
        assert frame == pb.Frame.FromString(content)
