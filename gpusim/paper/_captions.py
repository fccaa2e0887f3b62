"""The line under each figure that says how it was made."""

import textwrap

from matplotlib.figure import Figure

from gpusim.paper._study import Study

CHARACTERS_PER_INCH = 18
HEIGHT = 0.45  # inches, for three lines


def caption(figure: Figure, study: Study, text: str) -> Figure:
    if study.quality == "tiny":
        text += " Tiny quality: these data are noise."
    # Formulas are written without spaces, so that none is broken.
    lines = textwrap.wrap(
        text,
        int(CHARACTERS_PER_INCH * figure.get_figwidth()),
        break_long_words=False,
        break_on_hyphens=False,
    )
    figure.supxlabel(
        "\n".join(lines), x=0.012, horizontalalignment="left", fontsize=7, color="0.25"
    )
    return figure


def model(study: Study, name: str) -> str:
    """Such as "Hard disks"."""
    return study.reservoir(name).capitalize()


def measured_gamma(study: Study) -> str:
    return f"γ = {study.gamma}, measured from diffusion"
