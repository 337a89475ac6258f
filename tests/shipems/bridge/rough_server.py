"""A Modbus TCP server with the faults that real ones have. It uses no Modbus library."""

import socketserver
import struct
import threading
from contextlib import suppress

COILS, HOLDING, INPUT = "coil", "holding", "input"
TABLES = {1: COILS, 5: COILS, 15: COILS, 3: HOLDING, 6: HOLDING, 16: HOLDING, 4: INPUT}


class Session(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            while len(head := self.rfile.read(8)) == 8:
                data = self.rfile.read(int.from_bytes(head[4:6]) - 2)
                if (reply := self.server.answer(head[7], data)) is not None:
                    unit = bytes([self.server.answers_as or head[6]])
                    self.wfile.write(head[:4] + (len(reply) + 1).to_bytes(2) + unit + reply)
                if reply is None or self.server.hangs_up:
                    return


class RoughServer(socketserver.ThreadingTCPServer):
    """`fault(function, cells)` gives an exception code, "hang up", or None to serve the request."""

    daemon_threads = True
    answers_as = None

    def __init__(self, cells):
        super().__init__(("127.0.0.1", 0), Session)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.cells, self.writes, self.requests = dict(cells), [], 0
        self.fault, self.hangs_up = lambda function, cells: None, False
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def answer(self, function, data):
        first, second = struct.unpack_from(">HH", data)
        cells = [(TABLES[function], first + step) for step in range(1 if function in (5, 6) else second)]
        fault = self.fault(function, cells)
        self.requests += 1
        if fault:
            return None if fault == "hang up" else bytes([128 + function, fault])
        if function == 1:
            return bytes([1, 1, sum(self.cells.get(cell, 0) << bit for bit, cell in enumerate(cells))])
        if function in (3, 4):
            words = b"".join(self.cells.get(cell, 0).to_bytes(2) for cell in cells)
            return bytes([function, len(words)]) + words
        if function == 15:
            values = [data[5] >> bit & 1 for bit in range(second)]
        elif function == 16:
            values = [word for (word,) in struct.iter_unpack(">H", data[5:])]
        else:
            values = [second if function == 6 else second >> 15]
        self.writes += zip(cells, values, strict=True)
        self.take(cells, values)
        return bytes([function]) + data[:4]

    def take(self, cells, values):
        self.cells.update(zip(cells, values, strict=True))
