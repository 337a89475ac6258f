"""Five makers' devices, each with the traps that its documents describe. None was checked on hardware."""

import os
import select
import struct
import threading
import time
import tty

from tests.shipems.bridge.rough_server import HOLDING, INPUT, RoughServer


def holding(address, *words):
    return {(HOLDING, address + place): word % 2**16 for place, word in enumerate(words)}


def int32(address, value):
    return holding(address, value >> 16, value)


class Mock(RoughServer):
    """It refuses any address that it lacks, and keeps each request that wrote."""

    def __init__(self, cells):
        super().__init__(cells)
        self.taken = []
        self.fault = lambda function, cells: None if self.cells.keys() >= set(cells) else 2

    def take(self, cells, values):
        super().take(cells, values)
        self.taken.append((cells[0][1], *values))
        self.obey(cells[0][1], values)

    def obey(self, address, words):
        pass

    def signed32(self, address):
        return struct.unpack(
            ">i", struct.pack(">2H", *(self.cells[HOLDING, address + step] for step in (0, 1)))
        )[0]


class DeepSea(Mock):
    """A key counts only with its complement in the same request. A stopped set has no value for its power."""

    def __init__(self):
        super().__init__(holding(772, 4) | holding(4104, 0, 0))
        self.obey(4104, [35733, 29802])

    def obey(self, address, words):
        if address == 4104 and len(words) == 2 and sum(words) == 65535:
            runs = words[0] == 35732
            self.cells |= int32(1536, 120_000 if runs else 0x7FFFFFFB)
            self.cells |= holding(1408, 3 if runs else 4) | holding(1031, 600 if runs else 0xFFFB)

    def go_manual(self):
        self.cells |= holding(772, 2)


class ComAp(Mock):
    """The breaker closes only on its own command, once the engine runs. A second stop skips the cooling."""

    READY, RUNNING, LOADED, COOLING, STOPPED_HOT = 1, 7, 8, 10, 11

    def __init__(self):
        super().__init__(holding(1382, 1) | holding(4207, 0, 0, 0) | holding(1036, 600))
        self._enter(self.READY)

    def obey(self, address, words):
        state = self.cells[HOLDING, 1298]
        if address != 4207 or self.cells[HOLDING, 1382] != 1:
            return
        match tuple(words), state:
            case (0x01FE, 0, 1), self.READY | self.COOLING:
                self._enter(4)
                threading.Timer(0.1, self._enter, [self.RUNNING]).start()
            case (0x11EF, 0, 2), self.RUNNING:
                self._enter(self.LOADED)
            case (0x11F0, 0, 2), self.LOADED:
                self._enter(self.RUNNING)
            case (0x02FD, 0, 1), _:
                self._enter(self.STOPPED_HOT if state == self.COOLING else self.COOLING)

    def go_manual(self):
        self.cells |= holding(1382, 2)

    def _enter(self, state):
        self.cells |= holding(1298, state) | holding(1020, 120 if state == self.LOADED else 0x8000)


class Deif(Mock):
    """Its readings are input registers, with other bits beside those wanted. A command always reads 0."""

    def __init__(self):
        super().__init__({(INPUT, 507): 6000, (INPUT, 1019): 0x0108})
        self.obey(6, [1])

    def obey(self, address, words):
        runs = words == [0x0801]
        self.cells |= holding(6, 0) | {(INPUT, 519): 120 * runs, (INPUT, 1018): 0x8001 | runs << 6}

    def go_manual(self):
        self.cells[INPUT, 1019] = 0x0102


class Victron(Mock):
    """Each phase follows its own setpoint, positive into the unit, and only under external control."""

    def __init__(self):
        super().__init__(
            holding(12, 0, 0, 0) | holding(30, 555, 9) | holding(96, *[0] * 6) | holding(2902, 1)
        )

    def obey(self, address, words):
        if self.cells[HOLDING, 2902] == 3:
            self.cells |= holding(12, *(self.signed32(at) // 10 for at in (96, 98, 100))) | holding(31, 252)

    def trip(self):
        self.cells |= holding(31, 2)


class SunSpec(Mock):
    """Its models follow a maker's own, of any length. A setpoint counts only when enabled, and in watts."""

    def __init__(self, base=40000, padding=66):
        super().__init__({})
        self.lay_out(base, padding)

    def lay_out(self, base, padding):
        cells, address, self.at = holding(base, 0x5375, 0x6E53), base + 2, {}
        for model, length in ((1, 66), (64001, padding), (802, 62), (701, 153), (704, 65), (0xFFFF, 0)):
            cells |= holding(address, model, length, *[0] * length)
            self.at[model], address = address, address + 2 + length
        for model, offset, word in ((802, 11, 555), (802, 56, -1), (802, 22, 3), (701, 116, 1), (704, 55, 2)):
            cells |= holding(self.at[model] + offset, word)
        self.cells = cells

    def obey(self, address, words):
        control = self.at[704]
        on = self.cells[HOLDING, control + 22] == self.cells[HOLDING, control + 23] == 1
        self.cells |= holding(self.at[701] + 10, on * self.signed32(control + 24) * 10)

    def trip(self):
        self.cells |= holding(self.at[802] + 22, 99)


def crc(data):
    total = 0xFFFF
    for byte in data:
        total ^= byte
        for _ in range(8):
            total = total >> 1 ^ (0xA001 if total & 1 else 0)
    return total.to_bytes(2, "little")


class SerialLine:
    """Units behind a pseudo-terminal. It counts the requests that spoke over another, or were garbled."""

    def __init__(self, units):
        self.units, self.collisions, self.unanswered = units, 0, 0
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path, self._open = os.ttyname(self._far), True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        os.close(self._near)
        os.close(self._far)

    def _serve(self):
        while self._open:
            if not select.select([self._near], [], [], 0.02)[0]:
                continue
            time.sleep(0.002)
            frame = os.read(self._near, 1024)
            if len(frame) != (9 + frame[6] if frame[1] in (15, 16) else 8) or crc(frame[:-2]) != frame[-2:]:
                self.collisions += 1
            elif (unit := self.units.get(frame[0])) and (answer := unit.answer(frame[1], frame[2:-2])):
                reply = bytes([unit.answers_as or frame[0]]) + answer
                os.write(self._near, reply + crc(reply))
            else:
                self.unanswered += 1
