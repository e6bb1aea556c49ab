"""`gpuclust palette IMAGE`: colour quantisation."""

import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from PIL import Image, ImageOps

from gpuclust import KMeans
from gpuclust.cli.options import Running, Seed, command
from gpuclust.cli.summary import is_watched, summary
from gpuclust.data.labels import encode_labels
from gpuclust.io.replacing import check_targets, replacing

_MOST_COLOURS = 256


@command
def palette(
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="PNG, JPEG, WebP, GIF, BMP or TIFF.")
    ],
    running: Running,
    colours: Annotated[
        int, typer.Option("--colours", "-k", min=1, max=_MOST_COLOURS, help="How many.")
    ] = 16,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the image in them, to this .png.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Find an image's main colours, by k-means on its pixels. Transparency stays as it is."""
    check_targets([image], (output, [".png"]))
    with summary(running) as facts:
        pixels = _read_pixels(image)
        # Each colour once, weighted by how much of it shows.
        packed, codes = encode_labels(pixels.view("<u4").ravel() & 0xFFFFFF)
        distinct = np.column_stack([packed >> shift & 0xFF for shift in (0, 8, 16)]).astype(
            np.float32
        )
        weights = np.bincount(codes, pixels[..., 3].ravel())
        if not weights.any():
            raise ValueError(f"{image} is wholly transparent.")
        model = KMeans(
            min(colours, int(np.count_nonzero(weights))), random_state=seed, verbose=is_watched()
        )
        model.fit(distinct, sample_weight=weights)

        found = model.cluster_centers_.round().astype(np.uint8)
        shares: dict[str, float] = {}
        for colour, weight in zip(
            found, np.bincount(model.labels_, weights, len(found)), strict=True
        ):
            name = f"#{colour.tobytes().hex()}"
            shares[name] = shares.get(name, 0) + weight / weights.sum()
        facts |= {
            "pixels": len(codes),
            "colours": dict(sorted(shares.items(), key=lambda own: -own[1])),
        }
        if output is not None:
            labels = model.labels_.astype(np.uint8)[codes].reshape(pixels.shape[:2])
            with replacing(output) as file:
                _painted(labels, found, pixels[..., 3]).save(file, "PNG")
        facts |= {"backend": model.backend_, "wrote": [] if output is None else [str(output)]}


def _read_pixels(path: Path) -> np.ndarray:
    """Upright, as RGBA."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path, formats=("PNG", "JPEG", "WEBP", "GIF", "BMP", "TIFF")) as opened,
        ):
            picture = ImageOps.exif_transpose(opened)
            if picture.mode.startswith("I;16"):  # Converting would clip it.
                picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
            return np.ascontiguousarray(picture.convert("RGBA"))
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from error


def _painted(labels: np.ndarray, colours: np.ndarray, opacity: np.ndarray) -> Image.Image:
    if opacity.min() < 255:
        return Image.fromarray(np.dstack([colours[labels], opacity]))
    picture = Image.fromarray(labels)
    picture.putpalette(colours.tobytes())
    return picture
