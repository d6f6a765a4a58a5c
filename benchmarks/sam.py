"""One frame through the published ViT-L, against the stock `SamAutomaticMaskGenerator` in fp32."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from benchmarks.measure import report, timed
from benchmarks.models import add_model_arguments, configured, sample_frame
from pipeline.check.upstream import mask_agreement, stock_masks
from pipeline.errors import InputError
from pipeline.models.catalogue import SAM_IDS
from pipeline.models.devices.runtime import DTYPES, is_emulated
from pipeline.models.devices.selection import choose_device
from pipeline.models.sam.checkpoint import load_sam
from pipeline.models.sam.segmenter import SamSegmenter
from pipeline.sources.hub import fetch_hub_file

T = TypeVar("T")


def compare(
    checkpoint: Path, frame: np.ndarray, device: str, points: int, emulated: bool = False
) -> dict[str, Any]:
    def clock(work: Callable[[], T]) -> tuple[float, T]:
        # A GPU's first pass loads kernels. Every pass ends by copying to the host, so it waits.
        return timed(work, repeats=1 if device == "cpu" else 3)

    spec = partial(
        configured, "segmenter/sam", weights=checkpoint, custom_encoder=True, points_per_side=points
    )
    sam = load_sam(checkpoint, None).to(device)
    for parameter in sam.parameters():
        parameter.sum()  # Reads the mapped file now, off the clock.
    stock_seconds, expected = clock(partial(stock_masks, sam, frame, spec().options))
    del sam
    union, stock = np.asarray(expected.any(0)), {mask.tobytes() for mask in expected}
    results: dict[str, Any] = {
        "stock_seconds": stock_seconds,
        "stock_masks": len(expected),
        "union_share_of_frame": float(union.mean()),
    }
    for precision in (name for name in DTYPES if emulated or not is_emulated(name, device)):
        segmenter: SamSegmenter = spec(precision=precision).build(device)
        encode_seconds, feature = clock(partial(segmenter.encode, frame))
        decode_seconds, found = clock(partial(segmenter.segment, feature))
        ours = np.asarray(found.masks.any(0))
        suffix = "" if precision == "fp32" else f"_{precision}"
        results |= {
            f"speedup_{precision}": stock_seconds / (encode_seconds + decode_seconds),
            f"encode_seconds_{precision}": encode_seconds,
            f"decode_seconds_{precision}": decode_seconds,
            f"pixel_agreement{suffix}": float((ours == union).mean()),
            f"union_iou{suffix}": mask_agreement([ours], [union]),
            f"share_passing_iou{suffix}": found.passed_iou / found.candidates,
            f"masks_surviving{suffix}": len(found.masks),
            f"identical_masks{suffix}": sum(mask.tobytes() in stock for mask in found.masks),
        }
    return results


def main(argv: Sequence[str] | None = None) -> None:
    defaults = configured("segmenter/sam").options
    parser = argparse.ArgumentParser(description=__doc__)
    add_model_arguments(parser)
    parser.add_argument("--model", choices=SAM_IDS, default=defaults["model"], help="from the hub")
    parser.add_argument("--points-per-side", type=int, default=defaults["points_per_side"])
    parser.add_argument(
        "--quick", action="store_const", const=8, dest="points_per_side", help="64 prompts"
    )
    parser.add_argument("--emulated", action="store_true", help="try those precisions too")
    arguments = parser.parse_args(argv)
    try:
        device = choose_device(arguments.device)
        if device == "mps":
            raise InputError("the stock generator needs float64, which MPS lacks; use cpu or cuda")
        frame, image = sample_frame(arguments.image)
        checkpoint = arguments.checkpoint or fetch_hub_file(SAM_IDS[arguments.model])[0]
        results = compare(checkpoint, frame, device, arguments.points_per_side, arguments.emulated)
    except InputError as error:
        raise SystemExit(f"error: {error}") from None
    setting = {
        "weights": checkpoint.name if arguments.checkpoint else SAM_IDS[arguments.model],
        "image": image,
        "prompts": arguments.points_per_side**2,
        "device": torch.cuda.get_device_name(device) if device != "cpu" else device,
        "threads": torch.get_num_threads(),
    }
    report(results | setting, arguments.json)


if __name__ == "__main__":
    main()
