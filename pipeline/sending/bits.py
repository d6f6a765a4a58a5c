"""Lists of whole numbers as exponential Golomb codes, each list with the order that suits it."""

import numpy as np

_ORDERS = np.arange(16)


class BitWriter:
    def __init__(self) -> None:
        self._parts: list[str] = []

    def number(self, value: int, order: int = 0) -> None:
        digits = f"{value + (1 << order):b}"
        self._parts.append("0" * (len(digits) - 1 - order) + digits)

    def numbers(self, values: np.ndarray, signed: bool = False) -> None:
        """Write them, but not how many they are."""
        values = np.rint(values).astype(np.int64).ravel()
        if not len(values):
            return
        if signed:
            values = np.where(values < 0, -2 * values - 1, 2 * values)
        digits = np.frexp(values[:, None] + (1 << _ORDERS))[1]
        order = int((2 * digits - _ORDERS).sum(axis=0).argmin())
        self._parts.append(f"{order:04b}")
        for value in values.tolist():
            self.number(value, order)

    def stream(self) -> bytes:
        bits = "".join(self._parts)
        length = -(-len(bits) // 8)
        return int(bits.ljust(8 * length, "0"), 2).to_bytes(length)


class BitReader:
    def __init__(self, stream: bytes) -> None:
        self._bits, self._at = f"{int.from_bytes(stream):0{8 * len(stream)}b}", 0

    def number(self, order: int = 0) -> int:
        zeros = self._bits.index("1", self._at) - self._at
        return self._take(2 * zeros + 1 + order) - (1 << order)

    def numbers(self, count: int, signed: bool = False) -> np.ndarray:
        order = self._take(4) if count else 0
        values = np.array([self.number(order) for _ in range(count)], np.int64)
        return np.where(values % 2, -(values + 1) // 2, values // 2) if signed else values

    def _take(self, count: int) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)
