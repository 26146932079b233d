"""What a message from the broker asks for, and where its reply goes."""

from msgspec.structs import replace

from sumlabel import BadRequest
from sumlabel.ids import show
from sumlabel_protocol import requests
from sumlabel_protocol.encodings import encoding_of
from sumlabel_protocol.envelopes import Envelope, open_envelope
from sumlabel_protocol.errors import TooLarge, Unauthorized
from sumlabel_protocol.packets import Message
from sumlabel_protocol.payloads import messages_in
from sumlabel_protocol.topics import Topics


class Delivery(Envelope, kw_only=True):
    message: Message


class Run(Envelope, kw_only=True):
    """Deliveries whose requests are carried out together."""

    deliveries: list[Delivery]


def take_apart(message: Message) -> list[Message]:
    """One for each request in the payload. The last has the packet id, so its acknowledgement stands for all."""
    try:
        *others, message.payload = messages_in(message.payload)
    except TooLarge as refusal:
        others, message.excess = [], str(refusal)
    return (
        [*(replace(message, payload=each, packet_id=0) for each in others), message] if others else [message]
    )


def open_message(message: Message, topics: Topics, may_write: bool) -> Delivery:
    """Whatever is wrong with the message comes back as the content, and is never raised."""
    payload, encoding = message.payload, encoding_of(message.payload)
    if message.excess:
        envelope = Envelope(encoding, TooLarge(message.excess))
    else:
        envelope = open_envelope(payload, encoding, "add" if may_write else "adjacent")
    content = envelope.content
    reply_to = envelope.reply_to if message.response_topic is None else message.response_topic
    if reply_to is not None and not topics.is_reply_topic(reply_to):
        shown = show(reply_to) if isinstance(reply_to, str) else "in the field reply_to"
        content = BadRequest(f"the reply topic {shown} is not a plain topic under {topics.reply_prefix}")
        reply_to = None
    elif isinstance(content, requests.Command) and not may_write:
        content = Unauthorized(f"{requests.op_of(type(content))} is a write: publish it to {topics.write}")
    return Delivery(encoding, content, len(payload), envelope.id, reply_to, message=message)
