"""One frame's mask or attention map as a compressed record."""

import zlib

import numpy as np

# Higher levels take several times as long as a motion model does, to save a little disk.
LEVEL = 3


def words_per_mask(height: int, width: int) -> int:
    return -(-height * width // 64)


def pack_union(masks: np.ndarray) -> bytes:
    return zlib.compress(mask_to_words(np.asarray(masks.any(0))).tobytes(), LEVEL)


def mask_words(record: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(record), "<u8")


def mask_to_words(mask: np.ndarray) -> np.ndarray:
    """Pixel p, counted row by row, becomes bit p % 64 of little-endian word p // 64."""
    bits = np.packbits(mask, axis=None, bitorder="little").tobytes()
    return np.frombuffer(bits + bytes(-len(bits) % 8), "<u8")


def words_to_mask(words: np.ndarray, height: int, width: int) -> np.ndarray:
    bits = np.unpackbits(words.view(np.uint8), count=height * width, bitorder="little")
    return bits.reshape(height, width).view(bool)


def pack_attention(attention: np.ndarray) -> bytes:
    # The maps are made of flat patches, on which run lengths alone do as well and are quicker.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(attention.tobytes()) + packer.flush()


def unpack_attention(record: bytes, height: int, width: int) -> np.ndarray:
    return np.frombuffer(zlib.decompress(record), np.uint8).reshape(height, width).copy()
