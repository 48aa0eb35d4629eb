"""Where a model is to be written, and its checkpoints until then."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.outputs.targets import check_outputs
from edgesleep.staging.model_files import weights_path

_CHECKPOINT_NAMES = "*" + "[0-9a-f]" * 16 + "-*.safetensors*"  # and their half-written drafts


def require_writable(out: Path, inputs: list[Path | None]) -> None:
    """Find out now, and not after hours of training."""
    if out.is_dir() or str(out) == "-" or (out.suffix != ".onnx" and _would_clobber(out)):
        raise EdgesleepError(f"{out} is not the name of an ONNX file. Give --out NAME.onnx.")
    weights, checkpoints = weights_path(out), out.with_suffix(".checkpoints")
    if weights.is_dir() or checkpoints.is_file():
        blocker = weights if weights.is_dir() else checkpoints
        raise EdgesleepError(f"{blocker} is in the way. Move it, or choose another --out.")
    for path in (out, weights):
        check_outputs({"--out": path}, inputs)


@contextmanager
def resumable(out: Path) -> Iterator[Path]:
    """The folder for the checkpoints of `out`. They are removed once all has gone well."""
    checkpoints = out.with_suffix(".checkpoints")
    try:
        yield checkpoints
    except KeyboardInterrupt:
        if checkpoints.is_dir():
            say(f"Stopped. The same command resumes from {checkpoints}.")
        raise
    for file in checkpoints.glob(_CHECKPOINT_NAMES):
        file.unlink()
    with suppress(OSError):  # it was never made, or it holds something of the user's
        checkpoints.rmdir()


def _would_clobber(out: Path) -> bool:
    """The weights of model.v2 would replace those of model.v1, as both are model.safetensors."""
    is_companion = out.suffix in {".safetensors", ".checkpoints"}
    return is_companion or out.exists() or weights_path(out).exists()
