"""From a folder of footage to a figure of error against age, restyled for a paper.

    python examples/footage_to_figure.py footage/ [OVERRIDE ...]

It keeps a study in ./roads, so a second run only draws again.
"""

import sys

from pipeline import InputError, Study


def main(footage: str, *overrides: str) -> None:
    study = Study.create("roads", exist_ok=True)
    study.run("videos=local", f"videos.path={footage}", *overrides)

    curve = study.curve("segmentation")
    for age in (1, len(curve.ages)):
        low, error, high = (values[age - 1] for values in (curve.low, curve.error, curve.high))
        print(f"At age {age} the loss is {error:.1f} ({low:.1f} to {high:.1f}).")

    figure = study.plot("segmentation")
    figure.set_size_inches(3.5, 2.6)
    figure.axes[0].set_title("Masks of our cameras")
    figure.savefig("roads.pdf")
    print(f"Wrote roads.pdf. The whole report is {study.report}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(str(error))
