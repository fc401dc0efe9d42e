"""The server's side of Modbus TCP, for holding registers."""

import socket
import struct
from collections.abc import Callable

from gridsim.hil.home.world import TcpEmulation

READ, WRITE_ONE, WRITE_MANY = 3, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
LONGEST_READ = 125


class ModbusRefusal(Exception):
    """The argument is the exception code to answer with."""


class ModbusEmulation(TcpEmulation):
    """A subclass gives `read` and `write`."""

    on_exchange: Callable[[int, bytes, bytes], None] | None = None
    """Is told of each request: its unit, its bytes and those of the reply."""

    def read(self, unit: int, address: int, count: int) -> list[int]:
        """Some registers. Raises ModbusRefusal."""
        raise NotImplementedError

    def write(self, unit: int, address: int, registers: list[int]) -> None:
        """Takes all of one request, or raises ModbusRefusal and takes none of it."""
        raise NotImplementedError

    def serve(self, connection: socket.socket) -> None:
        """Answers each request."""
        with connection.makefile("rb") as stream:
            while len(header := stream.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                if length < 2 or not (request := stream.read(length - 1)):
                    return
                try:
                    with self.world.lock:
                        reply = self._answer(unit, request)
                except ModbusRefusal as refusal:
                    reply = bytes([request[0] | 0x80, refusal.args[0]])
                except struct.error:
                    reply = bytes([request[0] | 0x80, ILLEGAL_VALUE])
                if self.on_exchange:
                    self.on_exchange(unit, request, reply)
                connection.sendall(
                    struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply
                )

    def _answer(self, unit: int, request: bytes) -> bytes:
        if request[0] not in (READ, WRITE_ONE, WRITE_MANY):
            raise ModbusRefusal(ILLEGAL_FUNCTION)
        function, address, count = struct.unpack_from(">BHH", request)
        if function == READ:
            if not 1 <= count <= LONGEST_READ:
                raise ModbusRefusal(ILLEGAL_VALUE)
            return struct.pack(f">BB{count}H", READ, 2 * count, *self.read(unit, address, count))
        many = function == WRITE_MANY
        self.write(
            unit, address, list(struct.unpack(f">{count}H", request[6:])) if many else [count]
        )
        return request[:5]
