"""Decoding one file with PyAV, and jumping to keyframes whose frame numbers are known.

Timestamps alone do not give a frame's number: rates vary, and decoders drop frames. So a jump
goes to a `Keyframe` that a straight decode has numbered, and holds only if the same packet is
found there and decodes to the same picture. Otherwise the frames are decoded in turn.
"""

import io
import os
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.sources.decoding.keyframes import Keyframe
from pipeline.sources.decoding.packets import holds_no_picture
from pipeline.sources.decoding.pixels import Converter, picture_crc
from pipeline.sources.finding.playlists import read_playlist

# A jump costs about as much as decoding this many frames: the decoder's queue has to refill.
_JUMP_FRAMES = 8
_MOST_HELD_FRAMES = 32  # by a decoder, for its threads and to put them in order
_PACKETS_PAST_A_FAULT = 300
_EARLIER_SECONDS = 2
_THREADED_PIXELS = 640 * 480
_MOST_THREADS = 8
_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")  # FFmpeg plays a text as a scrolling terminal.
_LISTS = ("hls", "concat", "dash", "imf")
_LIST_OPTIONS = {
    "hls": {"protocol_whitelist": "file,crypto", "allowed_extensions": "ALL"},
    "concat": {"safe": "0"},
}


class Decoded(NamedTuple):
    frame: Any
    timestamp: int | None
    key: tuple[int, int] | None  # its packet's timestamp and checksum, if it is a keyframe


def open_container(path: Path) -> Any:
    """A PyAV container that can reach only files, or None if this is no video."""
    import av

    source: Any = str(path.absolute())  # FFmpeg takes a relative name with a colon for a URL.
    options, kind = {"protocol_whitelist": "file"}, None
    if playlist := read_playlist(path):
        source, kind = io.BytesIO(os.fsencode(playlist.text)), playlist.format
        options |= _LIST_OPTIONS[kind]
    try:
        container = av.open(source, "r", kind, container_options=options, metadata_errors="ignore")
    except (av.FFmpegError, OSError):
        return None
    codec = container.streams.video[0].codec_context if container.streams.video else None
    # Nothing would hash or watch the files of a list that `read_playlist` does not know.
    if not codec or codec.name in _TEXT_CODECS or (not kind and container.format.name in _LISTS):
        container.close()
        return None
    return container


def video_tracks(path: Path) -> list[str]:
    """The size of each track, in words. A cover picture is none, nor is a playlist's quality."""
    from av.stream import Disposition

    if read_playlist(path) or (container := open_container(path)) is None:
        return []
    stills, streams = Disposition.attached_pic | Disposition.timed_thumbnails, container.streams
    with container:
        moving = [s for s in streams.video if not s.disposition & stills and s.frames != 1]
        return [f"{s.width}x{s.height}" if s.codec_context else "unreadable" for s in moving]


class Capture:
    """The frames of one file, up to its end or to the first that cannot be decoded.

    A file that is no video has none. Threads lose the frames next to a fault, so a file that has
    one is read again without them.
    """

    def __init__(self, path: Path, threaded: bool = True) -> None:
        self.path, self.threaded = path, threaded
        self.container: Any = None
        self._can_seek = True
        self._rewind()
        if self.latest:
            self.to_rgb = Converter(self.latest.frame, path)

    def __iter__(self) -> Iterator[Decoded]:
        while self.latest:
            yield self.latest
            self._advance()

    def reach(self, number: int, keyframes: list[Keyframe]) -> Any:
        """Decode that frame, or return None. Keyframes that prove wrong are taken off the list."""
        while (at := bisect_right(keyframes, number, key=lambda key: key.number) - 1) >= 0:
            if self._is_near(keyframes[at], number) or self._jump(keyframes[at]):
                break
            # If one is wrong, those near it are too, and each try may read the whole file.
            del keyframes[at // 2 : at + 1]
            self._rewind()
        if number < self.position:
            self._rewind()
        while self.position < number and self.latest:
            self._advance()
        if not self.latest and self.threaded:
            self.threaded = False
            self._rewind()
            return self.reach(number, keyframes)
        return self.latest and self.latest.frame

    def has_more(self) -> bool:
        """Whether frames follow the fault at which decoding stopped."""
        return any(islice(self._decoded, _PACKETS_PAST_A_FAULT))

    def close(self) -> None:
        self._packets: Iterator[Any] = iter(())
        self._decoded: Iterator[Decoded | None] = iter(())
        if self.container is not None:
            self.container.close()
            self.container = None

    def _rewind(self) -> None:
        self.close()
        self.met_fault = self.has_skipped = False
        self.latest: Decoded | None = None
        self.container = open_container(self.path)
        if self.container is not None:
            self.stream = self.container.streams.video[0]
            self._is_avi = self.container.format.name == "avi"
            codec = self.stream.codec_context
            self.threaded &= codec.width * codec.height >= _THREADED_PIXELS and _threads() > 1
            codec.thread_type, codec.thread_count = "AUTO", _threads() if self.threaded else 1
            self._packets = self._demux()
            self._decoded = self._decode(self._packets)
        # A stream that was joined between keyframes starts with packets that do not decode.
        self.position, self.latest = 0, next(filter(None, self._decoded), None)

    def _advance(self) -> None:
        self.position, self.latest = self.position + 1, next(self._decoded, None)

    def _demux(self) -> Iterator[Any]:
        import av

        with suppress(av.FFmpegError):
            yield from filter(lambda packet: packet.size, self.container.demux(self.stream))

    def _timestamp(self, packet: Any) -> int | None:
        """AVI has only the order of decoding; FFmpeg's other timestamps there are guesses."""
        return packet.dts if self._is_avi else packet.pts

    def _key(self, packet: Any) -> tuple[int, int] | None:
        return (self._timestamp(packet) or 0, zlib.crc32(packet)) if packet.is_keyframe else None

    def _decode(self, packets: Iterator[Any]) -> Iterator[Decoded | None]:
        """Yield the packets' frames, and None for each packet that the decoder refuses."""
        import av

        sent = {}
        for serial, packet in enumerate(chain(packets, [None])):
            if packet is not None:
                sent[serial] = self._timestamp(packet), self._key(packet)
                packet.pts = serial  # which its frame inherits, in whatever order that comes out
            try:
                frames = self.stream.codec_context.decode(packet)
            except av.FFmpegError:
                self.met_fault = True
                # With threads, the fault may be that of an earlier packet.
                if self.threaded or not self._holds_no_picture(packet):
                    yield None
                else:
                    self.has_skipped |= self.latest is not None
                continue
            for frame in frames:
                timestamp, key = sent.pop(frame.pts, (None, None))
                yield Decoded(frame, timestamp, key if key and _stands_alone(frame) else None)

    def _holds_no_picture(self, packet: Any) -> bool:
        codec = self.stream.codec_context
        return packet is not None and holds_no_picture(bytes(packet), codec.name, codec.extradata)

    def _is_near(self, keyframe: Keyframe, number: int) -> bool:
        lead = _JUMP_FRAMES if self._can_seek else _MOST_HELD_FRAMES
        return keyframe.number - lead <= self.position <= number

    def _jump(self, keyframe: Keyframe) -> bool:
        """Try to reach a keyframe. If the container cannot seek, packets are skipped undecoded."""
        wanted = keyframe.timestamp, keyframe.packet_crc
        packet = self._seek(wanted) if self._can_seek and self.container else None
        if packet is None:
            if self._can_seek or keyframe.number < self.position:
                self._can_seek = False
                self._rewind()
            if self._is_near(keyframe, keyframe.number):
                return True
            if (packet := self._skip_to(wanted)) is None:
                return False
        self.stream.codec_context.flush_buffers()
        self._decoded = self._decode(chain([packet], self._packets))
        # Some frames are stored after the keyframe but shown before it.
        for decoded in filter(None, islice(self._decoded, _MOST_HELD_FRAMES)):
            if decoded.key == wanted:
                self.position, self.latest = keyframe.number, decoded
                return picture_crc(decoded.frame) == keyframe.picture_crc
        return False

    def _seek(self, wanted: tuple[int, int]) -> Any:
        import av

        for lead in 0, round(_EARLIER_SECONDS / self.stream.time_base):  # Some land a little late.
            with suppress(av.FFmpegError, OSError):
                self.container.seek(wanted[0] - lead, stream=self.stream)
                self._packets = self._demux()
                if (packet := self._skip_to(wanted, latest=wanted[0])) is not None:
                    return packet
        return None

    def _skip_to(self, wanted: tuple[int, int], latest: float = float("inf")) -> Any:
        for packet in self._packets:
            if (key := self._key(packet)) == wanted:
                return packet
            if key and key[0] > latest:
                break
        return None


def _stands_alone(frame: Any) -> bool:
    """Whether the decoder, and not just the container, says that no earlier frame is needed."""
    from av.video.frame import PictureType

    is_whole = frame.pict_type in (PictureType.I, PictureType.NONE) and not frame.is_corrupt
    return frame.key_frame and is_whole


def _threads() -> int:
    """Workers set these variables to their share of the cores."""
    limits = (os.environ.get(name, "") for name in ("OPENCV_FFMPEG_THREADS", "OMP_NUM_THREADS"))
    cores = next((int(limit) for limit in limits if limit.isdigit()), 0) or os.cpu_count() or 1
    return min(cores, _MOST_THREADS)
