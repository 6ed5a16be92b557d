"""The criteria for the number of factors, in words."""

from typing import Any

NAMES = {
    "ed": "Onatski's edge distribution",
    **{
        name: f"Bai and Ng's {name.upper()}"
        for name in ("pc1", "pc2", "pc3", "ic1", "ic2", "ic3", "bic3")
    },
    "me": "Kapetanios's maximum eigenvalue",
    "med": "Kapetanios's subsampling (an approximation)",
    "ck": "Connor and Korajczyk's test",
    "er": "Ahn and Horenstein's eigenvalue ratio",
    "gr": "Ahn and Horenstein's growth ratio",
    "lr": "The likelihood-ratio test",
}
SLOW = ("me", "med", "ck", "lr")  # They refit the panel many times. The rest share one spectrum.

_REASONS = {
    "ed": "It allows for correlated noise, under which Bai and Ng's criteria count too many.",
    "er": "It needs fewer eigenvalues than Onatski's edge distribution, and no threshold.",
}


def recommended(counts: Any) -> str:
    """The criterion to go by, of those in a labelled `compare_counts` result."""
    usable = [name for name in counts.methods if counts.k[name] >= 0]
    # As in `automatic_count`, ED needs room for at least three factors.
    preferred = [name for name in ("ed", "er") if name in usable]
    is_cramped = preferred == ["ed", "er"] and counts.max_k["ed"] < min(3, counts.max_k["er"])
    return "er" if is_cramped else [*preferred, *usable][0]


def recommendation(counts: Any) -> str:
    """One number, and why."""
    name = recommended(counts)
    k = counts.k[name]
    sentences = [
        f"Use {k} factor{'s' * int(k != 1)}, the count of {NAMES[name].replace('The ', 'the ')}."
    ]
    sentences += [_REASONS[name]] if name in _REASONS else []
    if counts.hit_max_k[name]:
        sentences.append("That is the most that it considered, so try a higher --max-k.")
    return " ".join(sentences)


def why_not(name: str, status: int | None) -> str:
    """Why a criterion has no count. `status` is None if the panel's shape ruled it out."""
    from jaxfactor.kernels.model.status import Status

    if status == Status.DEPENDENT_ASSETS:
        return "does not apply: some asset is a mix of the others"
    if name == "lr":
        return "does not apply: it needs more periods without a gap than assets"
    return "does not apply: too few periods or assets for so many factors"
