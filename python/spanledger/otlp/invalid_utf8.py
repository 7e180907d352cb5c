"""Protobuf refuses a whole request over one string that is not UTF-8. This mends such strings first."""

from functools import cache

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor, FileDescriptor
from google.protobuf.message import Message


def mend(body: bytes, descriptor: Descriptor) -> bytes:
    """The same request with a NUL for each broken sequence, which is later replaced and marked like any NUL."""
    message = _with_bytes_for_strings(descriptor).FromString(body)
    _mend_strings(message, descriptor)
    return message.SerializeToString()


@cache
def _with_bytes_for_strings(descriptor: Descriptor) -> type[Message]:
    pool = descriptor_pool.DescriptorPool()
    added: set[str] = set()

    def add(file: FileDescriptor) -> None:
        if file.name in added:
            return
        added.add(file.name)
        for dependency in file.dependencies:
            add(dependency)
        copy = descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb)
        messages = list(copy.message_type)
        while messages:
            message = messages.pop()
            messages.extend(message.nested_type)
            for field in message.field:
                if field.type == field.TYPE_STRING:
                    field.type = field.TYPE_BYTES
        pool.Add(copy)

    add(descriptor.file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(descriptor.full_name))


def _mend_strings(message: Message, real: Descriptor) -> None:
    for field, value in message.ListFields():
        real_field = real.fields_by_name[field.name]
        if real_field.message_type is not None:
            for child in [value] if isinstance(value, Message) else value:
                _mend_strings(child, real_field.message_type)
        elif real_field.type == FieldDescriptor.TYPE_STRING:
            if isinstance(value, bytes):
                setattr(message, field.name, _mended(value))
            else:
                value[:] = [_mended(item) for item in value]


def _mended(text: bytes) -> bytes:
    replacement = "\ufffd".encode()
    return replacement.join(
        piece.decode(errors="replace").replace("\ufffd", "\0").encode() for piece in text.split(replacement)
    )
