"""Loading an Ultralytics checkpoint, which is a pickled network."""

from pathlib import Path

from pipeline.errors import InputError
from pipeline.models.checkpoint import Skipped, loading, read_checkpoint, restorable
from pipeline.models.yolo.ultralytics_import import import_ultralytics

import_ultralytics()

from ultralytics.nn import modules, tasks  # noqa: E402

PACKAGES = ("ultralytics.nn.modules", "ultralytics.nn.tasks")
RENAMED = {
    "ultralytics.nn.modules.block.Silence": "torch.nn.Identity",
    "ultralytics.nn.tasks.YOLOv10DetectionModel": "ultralytics.nn.tasks.DetectionModel",
}

# For programs that give `read_checkpoint` a list. It admits torch's layers and records by itself.
TORCH_LAYERS = TRAINING_RECORDS = ()
YOLO_LAYERS = tuple(
    getattr(modules, name)
    for name in ("Bottleneck", "C2f", "Concat", "Conv", "Detect", "DFL", "SPPF")
)
ALLOWED = tuple(
    (restorable(layer), f"{module}.{layer.__name__}")
    for layer in (*YOLO_LAYERS, tasks.DetectionModel)
    for module in (layer.__module__, PACKAGES[0])
)


def read_yolo(path: Path) -> tasks.DetectionModel:
    """The network in fp32, as it was trained."""
    content = read_checkpoint(path, "YOLO", "detector", packages=PACKAGES, renamed=RENAMED)
    network = (content.get("ema") or content.get("model")) if isinstance(content, dict) else content
    if not isinstance(network, tasks.DetectionModel) or isinstance(network, tasks.OBBModel):
        raise InputError(
            f"{path}: holds no YOLOv8 or other Ultralytics network that finds upright boxes; set "
            "detector.weights to a detection or segmentation checkpoint that Ultralytics saved, "
            "or to null to download one"
        )
    if hasattr(network, "criterion"):
        del network.criterion
    if isinstance(getattr(network, "args", None), Skipped):
        network.args = {}
    if isinstance(content, dict) and isinstance(content.get("train_args"), dict):
        # Until training ends, only these hold its settings as plain data.
        network.args = getattr(network, "args", {}) | content["train_args"]
    # Forget the anchors of the last training batch.
    network.model[-1].shape, network.model[-1].shapes = None, []
    if not isinstance(network.names, dict):
        network.names = dict(enumerate(network.names))
    with loading(path):
        return network.float()


def load_yolo(path: Path) -> tasks.DetectionModel:
    """The network in fp32, with its batch norms fused, ready to detect."""
    network = read_yolo(path)
    network.end2end = False  # Of two heads, the one that Ultralytics' predictor takes by default.
    with loading(path):
        return network.eval().fuse(verbose=False).requires_grad_(False)
