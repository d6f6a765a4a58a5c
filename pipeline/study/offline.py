"""What to tell a user whose machine has no network."""

from pipeline.settings.schema import Settings
from pipeline.sources.published import SHA256
from pipeline.study.specs import model_spec, roles_of
from pipeline.study.videos import names


def offline_advice(settings: Settings) -> str:
    """Everything that the run needs from the network, and how to give each from a local file."""
    needs = []
    if settings.videos.source == "ngsim":
        wanted = ", ".join(f"{name}.avi" for name in names(settings.videos))
        needs.append(("videos=local videos.path=FOLDER", f"the NGSIM videos {wanted}"))
    if settings.videos.source == "published" and settings.published.path is None:
        needs.append(("published.path=FOLDER", " and ".join(SHA256)))
    for role in roles_of(settings):
        if download := model_spec(settings, role).download():
            place = "FILE" if download.file else "FOLDER"
            what = " or ".join(filter(None, (download.name, download.original)))
            needs.append((f"{role}.weights={place}", what))
    lines = [f"  {what}\n    give: {override}" for override, what in needs]
    return "\n".join(["Without a network, copy these here and name them to `aoi run`:", *lines])
