"""Strategies that spoil one place in a good message or a good JSON value."""

import json
import math

import numpy as np
from hypothesis import strategies as st

from dsgt_proto.v1 import dsgt_pb2 as pb

WHOLE = (0, 1, 2, 3, 5, 256, 2**31, 2**32 - 1, 2**63, 2**64 - 1)
REAL = (0.0, -1.0, 5e-324, 1e-200, 1e150, 1e308, -1e308, math.inf, -math.inf, math.nan)
TEXT = (
    "",
    " ",
    "0",
    "a\nb\x1b[2J",
    "../x",
    "<f4",
    "|O",
    "int8",
    "dsgd",
    "centralized",
    "é" * 9_000,
)
JSON = (None, True, -1, 10**400, [], {}, [[]], [-1], ["x"], {"x": None}, "\ud800")
JSON += (*WHOLE, *REAL, *TEXT)
NOT_OBJECTS = ("", "{", "[]", "[" * 9_000, '{"x": ' + "9" * 9_000 + "}")


def pick(draw, choices):
    return draw(st.sampled_from(list(choices)))


def garbled_json(draw, value):
    """A copy with one place replaced, removed or added."""
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 7)) == 7:
        return pick(draw, JSON)
    copy = value.copy()
    place = pick(draw, copy if isinstance(copy, dict) else range(len(copy)))
    match draw(st.integers(0, 7)):
        case 7:
            del copy[place]
        case 6:
            return copy | {"unknown": 1} if isinstance(copy, dict) else [*copy, copy[place]]
        case _:
            copy[place] = garbled_json(draw, copy[place])
    return copy


def garbled_bytes(draw, content):
    """A copy with a stretch of it replaced."""
    start = draw(st.integers(0, len(content)))
    stop = start + pick(draw, (1, 0, 4, len(content)))
    return content[:start] + draw(st.binary(max_size=8)) + content[stop:]


def garble(draw, message):
    """Spoil one field, at any depth, in place."""
    if isinstance(message, pb.Tensor) and message.data and draw(st.booleans()):
        return _garble_numbers(draw, message)
    if not message.DESCRIPTOR.fields:
        return None
    field = pick(draw, message.DESCRIPTOR.fields)
    held = getattr(message, field.name)
    if hasattr(held, "keys"):
        return _garble_map(draw, field, held)
    if hasattr(held, "extend"):
        return _garble_list(draw, field, held)
    if field.message_type is None:
        return setattr(message, field.name, _garbled_scalar(draw, field, held))
    if draw(st.integers(0, 7)) == 7:
        return message.ClearField(field.name)
    return garble(draw, held)


def _garble_numbers(draw, tensor):
    numbers = np.frombuffer(tensor.data, tensor.dtype).copy()
    odd = REAL if numbers.dtype.kind == "f" else (-1, 0, 1, 2, 127, 2**40, -(2**63))
    place = pick(draw, (slice(None), 0, -1))
    with np.errstate(all="ignore"):
        numbers[place] = np.array(pick(draw, odd)).astype(numbers.dtype)
    tensor.data = numbers.tobytes()


def _garble_list(draw, field, items):
    how = pick(draw, ("change", "change", "drop", "repeat", "clear"))
    if not items:
        items.add() if field.message_type else items.append(_garbled_scalar(draw, field, ""))
    elif how == "change" and field.message_type:
        garble(draw, items[-1])
    elif how == "change":
        items[-1] = _garbled_scalar(draw, field, items[-1])
    elif how == "repeat":
        items.append(items[0])
    else:
        del items[0 if how == "clear" else -1 :]


def _garble_map(draw, field, entries):
    key_field, value_field = field.message_type.fields
    key = pick(draw, [*sorted(entries), _garbled_scalar(draw, key_field, "")])
    if key in entries and draw(st.integers(0, 3)) == 3:
        del entries[key]
    elif value_field.message_type:
        garble(draw, entries[key])
    else:
        entries[key] = _garbled_scalar(draw, value_field, entries[key])


def _garbled_scalar(draw, field, value):
    if field.name.endswith("_json") and value:
        if draw(st.integers(0, 7)) == 7:
            return pick(draw, NOT_OBJECTS)
        return json.dumps(garbled_json(draw, json.loads(value)))
    if field.type == field.TYPE_BYTES:
        return garbled_bytes(draw, value)
    choices = {
        field.TYPE_STRING: TEXT,
        field.TYPE_DOUBLE: REAL,
        field.TYPE_BOOL: (not value,),
        field.TYPE_ENUM: range(8),
        field.TYPE_UINT32: [whole for whole in WHOLE if whole < 2**32],
        field.TYPE_UINT64: WHOLE,
    }
    return pick(draw, choices[field.type])
